"""Workers' processors with lists in place of Kafka, for tests of what goes into a transaction."""

import time
from collections import defaultdict
from types import SimpleNamespace

from hailgrid.travel import open_travel
from hailgrid_streams.connection import Connection
from hailgrid_streams.transactions import Fetched
from hailgrid_streams.wire.changelog import Stored
from hailgrid_streams.wire.formats import Cluster, read_dead_letter, read_output
from hailgrid_streams.worker.processor import Processor

TOPICS = Connection().topics


class Logs:
    """The topics, and the processors that are restored from them."""

    def __init__(self, grid, settings):
        self.cluster = Cluster(1, grid.spec, settings, grid.spec, 1)
        self.entries = defaultdict(list)

    def processor(self, *partitions):
        processor = Processor(TOPICS, self.cluster, open_travel(self.cluster.settings), open_travel)
        for index in partitions:
            stored = self.stored(index)
            processor.restore(
                index, stored, {run: open_travel(s.settings) for run, s in stored.starts.items()}
            )
        processor.bypass_broker(self.unread(processor, TOPICS.internal))
        return processor

    def append(self, topic, partition, *values):
        self.entries[topic, partition] += [(None, value) for value in values]

    def unread(self, processor, *topics):
        fetch = []
        for topic in topics or TOPICS.inputs:
            for tp, start in processor.offsets_of(topic).items():
                entries = self.entries[tp]
                records = [
                    SimpleNamespace(offset=at, value=entries[at][1]) for at in range(start, len(entries))
                ]
                fetch.append(Fetched(tp, start, len(entries), records))
        return fetch

    def feed(self, processor):
        processor.watermarks.partition_count = self.cluster.grid.zones
        for name in ("drivers", "internal"):
            for tp in processor.offsets_of(getattr(TOPICS, name)):
                getattr(processor.watermarks, name).on_answer(
                    tp.partition, time.time(), len(self.entries[tp])
                )
        processor.feed(self.unread(processor))
        processor.advance()

    def commit(self, processor, everything=False):
        writes = processor.take(everything=everything).writes
        for place, entries in writes.items():
            self.entries[place] += entries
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
        return Stored.of(self.entries[TOPICS.changelog, partition])

    def records(self):
        return [read_output(value) for _, value in self.entries[TOPICS.assignments, 0]]

    def dead_letters(self):
        return [read_dead_letter(value) for _, value in self.entries[TOPICS.dead_letters, 0]]
