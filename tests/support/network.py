"""Partitions joined by queues that a test controls, with a store that survives their crashes."""

from collections import Counter, defaultdict, deque

import msgspec

from hailgrid.candidates.commons import Commons
from hailgrid.model import DriverEvent, OrderEvent
from hailgrid.owners import InternalMessage, Output, Partition, Router, State, key_of, regrid
from hailgrid.travel import open_travel

OUTSIDE = -1
MOST_STEPS = 20_000
_encode = msgspec.msgpack.encode
_message = msgspec.msgpack.Decoder(OrderEvent | DriverEvent | InternalMessage).decode
_state = msgspec.msgpack.Decoder(State).decode


class Network:
    """Everything crosses it as bytes. A step commits its input, output and state together, or none."""

    def __init__(self, grid, settings, now=0.0, policy=None):
        self.grid, self.settings, self.now, self.policy = grid, settings, now, policy
        self.travel = open_travel(settings)
        self.router, self.queues = Router(grid), defaultdict(deque)
        self.stores, self._commons = defaultdict(dict), Commons()
        self.records, self.trips, self.dead, self.counts = [], [], [], Counter()
        self.partitions = [self._new(index) for index in range(grid.zones)]

    def send(self, event, to=None):
        self.queues[OUTSIDE, self.router.partition_of(event) if to is None else to].append(_encode(event))

    def post(self, source, target, message):
        self.queues[source, target].append(_encode(message))

    def busy(self):
        return [channel for channel, queue in self.queues.items() if queue]

    def deliver(self, source, target, count=None, *, decide=True, crash=False):
        queue, partition = self.queues[source, target], self.partitions[target]
        batch = list(queue)[:count]
        partition.receive(map(_message, batch), self.now)
        if decide:
            partition.advance(self.now)
        if crash:
            return self.crash(target)
        for _ in batch:
            queue.popleft()
        return self._commit(target)

    def advance(self, index):
        self.partitions[index].advance(self.now)
        self._commit(index)

    def crash(self, index):
        paused = self.partitions[index].paused
        self.partitions[index] = self._new(index)
        self.partitions[index].paused = paused
        self.partitions[index].restore(map(_state, self.stores[index].values()), self.now)
        self._commit(index)

    def drain(self):
        for _ in range(MOST_STEPS):
            if channels := self.busy():
                self.deliver(*channels[0], decide=False)
                continue
            due = [index for index, part in enumerate(self.partitions) if part.next_timer() <= self.now]
            if not due:
                return
            for index in due:
                self.advance(index)
        raise AssertionError(f"the partitions never come to rest at {self.now}")

    def run_until(self, end):
        self.drain()
        while (time := min(partition.next_timer() for partition in self.partitions)) <= end:
            self.now = max(self.now, time)
            self.drain()
        self.now = end

    def repartition(self, grid):
        for partition in self.partitions:
            partition.paused = True
        self.drain()
        states = {index: [_state(value) for value in store.values()] for index, store in self.stores.items()}
        moved = regrid(states, self.grid, grid, self.settings, self.travel)
        self.grid, self.router, self._commons = grid, Router(grid), Commons()
        changed = {index: dict.fromkeys(store) for index, store in self.stores.items()}
        for index, facts in moved.items():
            changed.setdefault(index, {}).update({key_of(fact): fact for fact in facts})
        self.committed(Output(), {index: self._store(index, facts) for index, facts in changed.items()}, {})
        count = max(len(self.partitions), grid.zones)
        self.partitions = [self._new(index) for index in range(count)]
        for index in range(count):
            self.crash(index)

    def committed(self, output, changed, live):
        """For a subclass to watch: a commit's output, the facts that it stored, and its partitions."""

    def _new(self, index):
        """Partitions 0 and 1 share a forecast, as those of one worker do."""
        commons = self._commons if index < 2 else None
        return Partition(index, self.grid, self.settings, self.travel, policy=self.policy, commons=commons)

    def _commit(self, index):
        output = self.partitions[index].take()
        self.records += output.records
        self.trips += output.trips
        self.counts += output.counts
        self.dead += output.dead
        for target, message in output.messages:
            self.post(index, target, message)
        self.committed(output, {index: self._store(index, output.changed)}, {index: self.partitions[index]})

    def _store(self, index, changed):
        """Returns the facts as they will be read back."""
        store = self.stores[index]
        for key, state in changed.items():
            if state is None:
                store.pop(key, None)
            else:
                store[key] = _encode(state)
        return {key: _state(store[key]) if key in store else None for key in changed}
