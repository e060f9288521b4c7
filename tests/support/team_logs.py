"""Workers' teams with lists in place of Kafka, for tests of what goes into a transaction."""

from collections import defaultdict
from types import SimpleNamespace

from hailgrid.travel import open_travel
from hailgrid_streams.connection import Connection
from hailgrid_streams.wire.changelog import Stored
from hailgrid_streams.wire.formats import Cluster, read_dead_letter, read_output
from hailgrid_streams.worker.host import Delivery
from hailgrid_streams.worker.team import Team

TOPICS = Connection().topics


class Logs:
    """The topics, and the teams that are restored from them."""

    def __init__(self, grid, settings):
        self.cluster = Cluster(1, grid.spec, settings, grid.spec, 1)
        self.entries = defaultdict(list)

    def team(self, *partitions):
        team = Team(TOPICS, self.cluster, open_travel(self.cluster.settings), open_travel)
        for index in partitions:
            stored = self.stored(index)
            team.add(index).restore(
                stored, {run: open_travel(s.settings) for run, s in stored.starts.items()}
            )
        team.join_up({host.index: self.unread(host, TOPICS.internal) for host in team.hosts.values()})
        return team

    def append(self, topic, partition, *values):
        self.entries[topic, partition] += [(None, value) for value in values]

    def unread(self, host, topic):
        start, entries = host.offsets[topic], self.entries[topic, host.index]
        records = [SimpleNamespace(offset=at, value=entries[at][1]) for at in range(start, len(entries))]
        return Delivery(topic, host.index, start, len(entries), records)

    def feed(self, team):
        team.feed([self.unread(host, topic) for host in team.hosts.values() for topic in TOPICS.inputs])
        team.advance()

    def commit(self, team, everything=False):
        writes = team.take(everything=everything).writes
        for place, entries in writes.items():
            self.entries[place] += entries
        return writes

    def drain(self, *teams):
        """Until a whole round writes nothing."""
        wrote = True
        while wrote:
            wrote = False
            for team in teams:
                self.feed(team)
                wrote |= bool(self.commit(team))

    def stored(self, partition):
        return Stored.of(self.entries[TOPICS.changelog, partition])

    def records(self):
        return [read_output(value) for _, value in self.entries[TOPICS.assignments, 0]]

    def dead_letters(self):
        return [read_dead_letter(value) for _, value in self.entries[TOPICS.dead_letters, 0]]
