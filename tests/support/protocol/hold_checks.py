"""What must hold of the holds on drivers: those for moves, and a zone's for its guests."""

from hailgrid.model import Change, Released
from tests.support.protocol import inside


class HoldChecks:
    """Follows each hold from commit to commit. One commit may have several steps of a move."""

    def __init__(self, ledger):
        self._ledger = ledger
        self._held_for = {}
        """By order, the drivers that have been held for it since it was last moved."""
        self._guests = {}
        """By zone, the partition that was last seen there, and since when it has kept each driver for a guest."""

    def check_moves(self, commit):
        """An order is let go to a better car only once that is held, and a car for the order that it gives up."""
        ledger = self._ledger
        for facts in commit.changed.values():
            for (kind, name), fact in facts.items():
                if kind == "driver" and fact and (hold := fact.pauses.get("move")):
                    self._held_for.setdefault(hold.order_id, set()).add(name)
        refusals = {reason for kind, reason in commit.output.counts if kind == "refused"}
        for record in commit.output.records:
            if not (isinstance(record, Released) and record.reason == "reassigned"):
                continue
            names = self._held_for.pop(record.order_id, ())
            if ledger.histories[record.order_id][-1] is not record or refusals - {"stale_version"}:
                continue  # The move may have ended in this commit.
            assert names or refusals, f"no car is held for {record}"
            if len(names) != 1:  # Of several moves of one order, any may have let it go.
                continue
            new = ledger.drivers[min(names)]
            hold = new.pauses.get("move")
            if hold and hold.order_id == record.order_id and not ledger.takes_busy_drivers:
                stranded = new.rides.keys() - self._held_for.keys()
                assert not stranded, f"{record} has come, and no car is held for {stranded}"

    def check_guest_holds(self, commit):
        """A zone keeps a driver for a guest for 2 s, and then not again at once."""
        ledger = self._ledger
        for index, partition in commit.live.items():
            last, before = self._guests.get(index, (None, {}))
            before = before if last is partition else {}
            since = {pair: before.get(pair, commit.now) for pair in inside.guest_holds(partition)}
            self._guests[index] = partition, since
            if not since or partition.next_timer() <= commit.now or partition.paused or partition.catching_up:
                continue
            for (order_id, driver_id), began_at in since.items():
                may_have_come_again = ledger.histories[order_id] or ledger.about(order_id, Change)
                is_due = commit.now > began_at + 2.01
                assert may_have_come_again or not is_due, (
                    f"zone {index} still keeps {driver_id} for {order_id}"
                )
