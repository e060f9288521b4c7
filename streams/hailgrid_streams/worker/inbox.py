"""Input that has been fetched and decoded, and waits to be taken in a part at a time."""

import logging
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from aiokafka import TopicPartition

from hailgrid.errors import HailgridError
from hailgrid.model import Event, Position
from hailgrid.owners.protocol.messages import FAULT
from hailgrid_streams.connection import Topics
from hailgrid_streams.json_logs import log
from hailgrid_streams.transactions import Fetched
from hailgrid_streams.wire.changelog import CHECKPOINT_KEY, Entry
from hailgrid_streams.wire.events import BadInput, Topic, decode_events
from hailgrid_streams.wire.formats import Checkpoint, RunCounts, Tick, Told, encode, read_internal
from hailgrid_streams.wire.redaction import masked
from hailgrid_streams.worker.backlog import Backlog
from hailgrid_streams.worker.linger import POSITIONS_LINGER_S
from hailgrid_streams.worker.outbox import Origin
from hailgrid_streams.worker.store import FactStore

EVENTS_AT_ONCE = 200
POSITIONS_AT_ONCE = 5_000
"""One step takes in at most this many events, and of them at most `EVENTS_AT_ONCE` that are not positions."""
MAX_LINGERING = 500
"""Positions wait for more to come, until there are this many."""
FULL = 20_000
"""With this many items waiting, no more is fetched."""

_NONE_BEGUN = -1, 0
_KINDS: tuple[Topic | None, ...] = (None, "drivers", "orders")


class ForReplays(NamedTuple):
    """What one record has for replays. It is never parted, since a tick speaks for the events behind it."""

    items: list[Any]


@dataclass
class Part:
    """Some items of an inbox, with the offset of each: either live events, or one item of another kind."""

    tp: TopicPartition
    items: list[Any]
    offsets: list[int]

    @property
    def origin(self) -> Origin:
        """The record that the first item came in."""
        return self.tp.topic, self.tp.partition, self.offsets[0]

    def origin_of(self, event: object) -> Origin:
        """The record that one of the live events came in."""
        return self.tp.topic, self.tp.partition, self._offsets_by_id.get(id(event), -1)

    @cached_property
    def _offsets_by_id(self) -> dict[int, int]:
        return dict(zip(map(id, self.items), self.offsets, strict=True))


class Inbox:
    """What has been read from one partition of a topic, and has had no effect yet.

    An item is a live event, a `BadInput`, `ForReplays`, or the live fleet's packet or watermark.

    Args:
        tp: The topic and partition.
        kind: Which public topic that is. None is the internal one.
        offset: The first record to read.
        taken: How many items of that record have been taken in before.
    """

    def __init__(self, tp: TopicPartition, kind: Topic | None, offset: int, taken: int) -> None:
        self.tp, self.kind = tp, kind
        self.next_offset = offset
        """Where to fetch next."""
        self.due_at = math.inf
        """When the items must be taken in. Only positions may wait; for anything else this is 0."""
        self._items: list[Any] = []
        self._offsets: list[int] = []
        self._begun = offset, taken
        """The record of which only some items have been taken, and how many."""

    def __len__(self) -> int:
        return len(self._items)

    @property
    def lingers(self) -> bool:
        """Whether it has only a few positions, if anything."""
        return self.due_at > 0

    @property
    def place(self) -> tuple[int, int]:
        """How far it has been taken in: the offset of a record, and the number of that record's items."""
        offset = self._offsets[0] if self._offsets else self.next_offset
        return self._begun if self._begun[0] == offset else (offset, 0)

    def add(self, fetched: Fetched, now: float) -> None:
        """Decode the records that follow `next_offset`."""
        items, offsets, known = self._items, self._offsets, len(self._items)
        if fetched.lost:
            detail = f"offset {fetched.start} is no longer in the topic; reading on from {fetched.end}"
            log(logging.ERROR, "input_lost", topic=self.tp.topic, partition=self.tp.partition, detail=detail)
            items.append(BadInput("input_lost", detail, b""))
            offsets.append(fetched.start)
            if not known:
                self._begun = _NONE_BEGUN
        for record in fetched.records:
            decoded = _public_items(record.value, self.kind) if self.kind else _internal_items(record.value)
            if record.offset == self._begun[0]:
                decoded = decoded[self._begun[1] :]
            items += decoded
            offsets += [record.offset] * len(decoded)
        self.next_offset = fetched.end
        if len(items) >= MAX_LINGERING or not _are_positions(items[known:]):
            self.due_at = 0.0
        elif items:
            self.due_at = min(self.due_at, now + POSITIONS_LINGER_S)

    def peek(self) -> Part:
        """The next items. They stay here until they are dropped."""
        items = self._items[: POSITIONS_AT_ONCE if isinstance(self._items[0], Event) else 1]
        others = (at for at, item in enumerate(items) if type(item) is not Position)
        for number, at in enumerate(() if _are_positions(items) else others):
            if at and (number == EVENTS_AT_ONCE or not isinstance(items[at], Event)):
                del items[at:]
                break
        return Part(self.tp, items, self._offsets[: len(items)])

    def drop(self, count: int) -> None:
        """Note that the first items have been taken in."""
        last = self._offsets[count - 1]
        earlier = self._begun[1] if self._begun[0] == last else 0
        taken = earlier + count - self._offsets.index(last)
        del self._items[:count], self._offsets[:count]
        self._begun = (last, taken) if self._offsets[:1] == [last] else _NONE_BEGUN
        if not self._items:
            self.due_at = math.inf


class Intake:
    """One partition's inboxes, how old their input is, and the checkpoint that says how much has been taken in."""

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


def _are_positions(items: list[Any]) -> bool:
    return {*map(type, items)} <= {Position}


def _public_items(value: bytes | None, topic: Topic) -> list[Any]:
    try:
        events, bad_inputs = decode_events(value, topic)
    except Exception as error:  # None is known, but the same record would come again after every restart.
        log(logging.ERROR, FAULT, error=error, set_aside="event")
        return [BadInput(FAULT, f"decoding raised {type(error).__name__}", masked(value or b""))]
    replayed = [event for event in events if event.run is not None or type(event) is Tick]
    if not (replayed or bad_inputs):
        return events
    live = [event for event in events if event.run is None and type(event) is not Tick]
    return [*bad_inputs, *live, *([ForReplays(replayed)] if replayed else ())]


def _internal_items(value: bytes | None) -> list[Any]:
    try:
        record = read_internal(value)
    except HailgridError as error:
        return [BadInput("undecodable", str(error), masked(value or b""))]
    return [record if getattr(record, "run", None) is None else ForReplays([record])]
