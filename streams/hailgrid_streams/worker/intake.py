"""One partition's input: what waits, how old that is, and the checkpoint that says how much has been taken in."""

from aiokafka import TopicPartition

from hailgrid_streams.connection import Topics
from hailgrid_streams.wire.changelog import CHECKPOINT_KEY, Entry
from hailgrid_streams.wire.events import Topic
from hailgrid_streams.wire.formats import Checkpoint, RunCounts, Told, encode
from hailgrid_streams.worker.backlog import Backlog
from hailgrid_streams.worker.inbox import Inbox
from hailgrid_streams.worker.store import FactStore

_KINDS: tuple[Topic | None, ...] = (None, "drivers", "orders")


class Intake:
    """An inbox for each of `Topics.inputs`, which go on from a checkpoint."""

    def __init__(self, index: int, topics: Topics, checkpoint: Checkpoint, now: float) -> None:
        places = zip(topics.inputs, _KINDS, checkpoint.offsets, checkpoint.taken, strict=True)
        self.inboxes = [
            Inbox(TopicPartition(name, index), kind, at, taken) for name, kind, at, taken in places
        ]
        self.backlog = Backlog(checkpoint.read_at, now)
        self._written = b""

    def offsets(self) -> dict[TopicPartition, int]:
        """The offset up to which each topic has had its effect."""
        return {inbox.tp: inbox.place[0] for inbox in self.inboxes}

    def is_behind(self, watermark: float, now: float) -> bool:
        """As `Backlog.is_behind`. Messages of unknown age, as after an upgrade, are taken to be new. Events are not."""
        taken_in = {each.tp: each.place[0] for each in self.inboxes if each.kind or self.backlog.read_at}
        return self.backlog.is_behind(taken_in, watermark, now)

    def changelog(self, store: FactStore, counts: dict[str, RunCounts], told: Told) -> list[Entry]:
        """The facts that have changed, and a checkpoint behind them. It is empty if there is nothing new to say."""
        offsets, taken = zip(*(inbox.place for inbox in self.inboxes), strict=True)
        entries, checkpoint = store.take(), Checkpoint(list(offsets), counts, taken, told=told)
        if (encoded := encode(checkpoint)) == self._written and not entries:
            return []
        self._written = encoded
        checkpoint.restore_from, checkpoint.read_at = store.restore_from, self.backlog.read_at
        return [*entries, (CHECKPOINT_KEY, encode(checkpoint))]
