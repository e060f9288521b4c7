"""Reads what the workers commit, for the world's ledger and for checks of its own."""

from collections import defaultdict

from hailgrid.grid import Grid
from hailgrid.model import Advice
from hailgrid.owners import Output
from hailgrid_streams.wire import formats
from hailgrid_streams.wire.changelog import CHECKPOINT_KEY, read_state, state_key
from tests.support.brokerless.group import TOPICS
from tests.support.brokerless.tracers import is_tracer, read_event
from tests.support.protocol.cluster import Commit


class Audit:
    def __init__(self, grid, tracers, on_commit):
        self.grid = grid
        """By the last record of the control topic."""
        self._tracers, self._on_commit = tracers, on_commit
        self._histories, self._under_way = defaultdict(list), set()

    def on_commit(self, writes, now):
        output, changed = Output(), defaultdict(dict)
        for (topic, index), records in writes.items():
            for _, key, value, *_ in records:
                if topic == TOPICS.changelog and key != CHECKPOINT_KEY:
                    changed[index][state_key(key)] = value and read_state(value)
                elif topic in (TOPICS.assignments, TOPICS.advice):
                    record = formats.read_output(value)
                    (output.advice if isinstance(record, Advice) else output.records).append(record)
                elif topic == TOPICS.trips:
                    output.trips.append(formats.read_trip(value))
                elif topic == TOPICS.fleet:
                    output.drivers[key.decode()] = value and formats.read_driver(value)
                elif topic == TOPICS.dead_letters:
                    letter = formats.read_dead_letter(value)
                    assert letter.cause != "dispatch_fault", letter.detail
                    if letter.cause != "undecodable" and not is_tracer(event := read_event(letter.value)):
                        output.dead.append((event, letter.cause))
                elif topic == TOPICS.control:
                    self.grid = Grid(formats.read_control(value).grid)
        for record in output.records:
            self._histories[record.order_id].append(record)
        self._tracers.on_commit(writes)
        self._check_ends_are_told(writes, output.trips, changed)
        if changed or output != Output():
            self._on_commit(Commit(now, output, changed))

    def check_at_the_end(self, logs):
        """A reader of the assignments topic finds each order's records in the order of their commits."""
        histories = defaultdict(list)
        for entry in logs[TOPICS.assignments, 0].read(0)[0]:
            record = formats.read_output(entry.value)
            histories[record.order_id].append(record)
        assert histories == self._histories, "one record of an order has overtaken another"
        assert not self._under_way, f"the zones never heard that {sorted(self._under_way)} have ended"
        self._tracers.check_all_came()

    def _check_ends_are_told(self, writes, trips, changed):
        """News of a ride's end lingers. So the trip's transaction must have that news, or its effect."""
        orders = [
            (name, fact)
            for facts in changed.values()
            for (kind, name), fact in facts.items()
            if kind == "order"
        ]
        self._under_way -= {name for name, _ in orders}
        self._under_way |= {name for name, fact in orders if getattr(fact, "state", "") == "under_way"}
        sent = [
            each.value
            for (topic, _), records in writes.items()
            if topic == TOPICS.internal
            for each in records
        ]
        for trip in {each.order_id: each for each in trips}.values():
            if trip.state == "completed" and trip.order_id in self._under_way:
                is_told = any(formats.encode(trip.order_id) in value for value in sent)
                assert is_told, f"after this commit a crash would keep the zone from hearing of {trip}"
