"""Workers' processors with lists in place of Kafka, for tests of what goes into a transaction."""

import time
from collections import defaultdict
from types import SimpleNamespace

from hailgrid.travel import open_travel
from hailgrid_streams.connection import Connection
from hailgrid_streams.transactions import Fetched
from hailgrid_streams.wire.changelog import CHECKPOINT_KEY, Stored, read_checkpoint
from hailgrid_streams.wire.formats import Cluster, read_dead_letter, read_output
from hailgrid_streams.worker.processor import Processor

TOPICS = Connection().topics


class Logs:
    """The topics, and the processors that are restored from them."""

    def __init__(self, grid, settings, clock=lambda: time.time()):
        self.clock = clock
        self.stamps = {}
        self.cluster = Cluster(1, grid.spec, settings, grid.spec, 1)
        self.entries = defaultdict(list)

    def processor(self, *partitions):
        travel = open_travel(self.cluster.settings)
        processor = Processor(TOPICS, self.cluster, travel, open_travel, self.clock)
        for index in partitions:
            stored = self.stored(index)
            processor.restore(
                index, stored, {run: open_travel(s.settings) for run, s in stored.starts.items()}
            )
        processor.bypass_broker(self.unread(processor, TOPICS.internal))
        return processor

    def append(self, topic, partition, *values):
        entries = self.entries[topic, partition]
        for value in values:
            self.stamps[topic, partition, len(entries)] = int(self.clock() * 1000)
            entries.append((None, value))

    def unread(self, processor, *topics, most=10**9):
        fetch = []
        for topic in topics or TOPICS.inputs:
            for tp, start in processor.offsets_of(topic).items():
                entries = self.entries[tp]
                end = min(start + most, len(entries))
                records = [
                    SimpleNamespace(offset=at, value=entries[at][1], timestamp=self.stamps.get((*tp, at), 0))
                    for at in range(start, end)
                ]
                fetch.append(Fetched(tp, start, end, records))
        return fetch

    def feed(self, processor, most=10**9):
        """Up to `most` records from each partition of each topic."""
        processor.watermarks.partition_count = self.cluster.grid.zones
        for tp in processor.offsets:
            processor.on_answer(tp, self.clock(), len(self.entries[tp]), len(self.entries[tp]))
        processor.feed(self.unread(processor, most=most))
        processor.advance()

    def commit(self, processor, everything=False):
        writes = processor.take(everything=everything).writes
        for place, entries in writes.items():
            self.entries[place] += entries
        processor.on_commit({place: len(self.entries[place]) for place in writes})
        return writes

    def drain(self, *processors):
        """Until a whole round writes nothing."""
        wrote = True
        while wrote:
            wrote = False
            for processor in processors:
                self.feed(processor)
                wrote |= bool(self.commit(processor))

    def stored(self, partition):
        """As a restore reads it: from the offset that the last checkpoint gives."""
        entries = self.entries[TOPICS.changelog, partition]
        checkpoints = (read_checkpoint(value) for key, value in reversed(entries) if key == CHECKPOINT_KEY)
        return Stored.of(entries[next((each.restore_from for each in checkpoints), 0) :])

    def records(self):
        return [read_output(value) for _, value in self.entries[TOPICS.assignments, 0]]

    def dead_letters(self):
        return [read_dead_letter(value) for _, value in self.entries[TOPICS.dead_letters, 0]]
