"""What must hold of the stored facts after every commit."""

from collections import Counter

import msgspec

from hailgrid.owners import Partition, State
from hailgrid.owners.protocol.state import OpenOrder
from tests.support.protocol import inside

BY_POSITIONS = {
    "lat",
    "lon",
    "position_time",
    "heard_at",
    "check_at",
    "doubt",
    "approach",
    "leg",
    "behind_s",
    "ahead_s",
}
"""The fields of a driver's record that a plain position changes. They are stored with its next real change."""

BY_RESTORES = {"zones", "revision"}
"""A restore works out anew which zones get a copy."""

RESTORE_EVERY = 15
"""In commits. It costs as much as the rest of a run, and `check_stored_is_live` is made after every one."""

_read_facts = msgspec.msgpack.Decoder(list[State]).decode


def check_one_owner(ledger, commit):
    """A driver is in one shard, and an order in one zone and at most one plan."""
    if not commit.changed:
        return
    drivers = ledger.facts("driver")
    names = [name for _, name, _ in drivers + ledger.facts("order")]
    names += [f"the ride {name}" for _, _, record in drivers for name in record.rides]
    twice = [name for name, count in Counter(names).items() if count > 1]
    assert not twice, f"{twice} have two owners"


def check_stored_is_live(ledger, commit):
    """Whatever a partition knows of its orders and drivers is stored."""
    for index, partition in commit.live.items():
        stored = {key: fact for key, fact in ledger.stored[index].items() if key[0] in ("order", "driver")}
        _assert_same(stored, inside.live_facts(partition), BY_POSITIONS, "stored and live")


def check_restore(ledger, commit):
    """A partition that is restored from the stored facts holds the same, and publishes no outcome."""
    for index, partition in commit.live.items() if ledger.commits % RESTORE_EVERY == 0 else ():
        facts = _read_facts(msgspec.msgpack.encode(list(ledger.stored[index].values())))
        restored = Partition(
            index, inside.grid_of(partition), ledger.settings, ledger.travel, policy=ledger.policy
        )
        restored.restore(facts, max(commit.now, partition.now))
        output = restored.take()
        assert not (output.records or output.trips), f"a restore published {output}"
        but = BY_POSITIONS | BY_RESTORES
        _assert_same(inside.live_facts(restored), inside.live_facts(partition), but, "restored and live")


def check_waiting_trips(ledger, commit):
    """The trips topic agrees with a zone on each order that it has not proposed."""
    for facts in commit.changed.values():
        for fact in facts.values():
            if isinstance(fact, OpenOrder) and fact.proposed_to is None:
                trip, state = (
                    ledger.last_trips[fact.ticket.order.order_id],
                    "booked" if fact.booked else "waiting",
                )
                assert (trip.state, trip.version) == (state, fact.ticket.trip_version), (
                    f"{trip} belies {fact}"
                )


def check_fleet_versions(ledger, drivers):
    for driver_id, record in drivers.items():
        last = ledger.fleet.get(driver_id)
        assert not (last and record) or record.version >= last.version, f"{record} came after {last}"


def check_advice(ledger, commit):
    """Advice goes only to the present version of an idle driver."""
    for advice in commit.output.advice:
        driver = ledger.drivers[advice.driver_id].driver
        assert advice.version <= driver.version, f"{advice} is for a version to come"
        assert advice.version < driver.version or not driver.plan, f"{advice} went to the busy {driver}"


CHECKS = [
    check_one_owner,
    check_stored_is_live,
    check_restore,
    check_waiting_trips,
    check_advice,
]


def _assert_same(ours, theirs, but, what):
    assert ours.keys() == theirs.keys(), f"{what} facts differ in {ours.keys() ^ theirs.keys()}"
    for key, fact in ours.items():
        if fact != theirs[key]:
            one, other = (_fields(each, but if key[0] == "driver" else ()) for each in (fact, theirs[key]))
            differing = {name: (one[name], other[name]) for name in one if one[name] != other[name]}
            assert not differing, f"{what} {key} differ in {differing}"


def _fields(fact, but):
    fields = msgspec.structs.asdict(fact)
    if "driver" in fields:
        fields |= {f"driver.{name}": value for name, value in _fields(fields.pop("driver"), but).items()}
    return {name: value for name, value in fields.items() if name not in but}
