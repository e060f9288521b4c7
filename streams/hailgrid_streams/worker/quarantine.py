"""What to set aside when deciding raises an error, and telling of it.

| What raised | What is set aside |
|---|---|
| An event or a message, tried twice | That. A driver is taken off duty when a second one fails for it |
| A proposal | An order that has failed so with two drivers, or a driver that has with two orders |
| One driver's timer, or a fact that is too large | That driver or fact |
| The zone's decision | The policy, if `nearest` does not raise. Otherwise the order, or the zone's copy of a driver |
| A restore | The policy in the same way, or else the fact that cannot be restored |

A policy or a copy is tried again after a while.
"""

import logging
import math
from collections.abc import Callable, Hashable
from typing import Any, Literal

import msgspec
from aiokafka import TopicPartition

from hailgrid.model import DriverEvent, Event, Message
from hailgrid.owners import Output, Partition, State, StateKey
from hailgrid.owners.protocol import messages
from hailgrid.owners.protocol.messages import FAULT
from hailgrid.owners.protocol.output import Context
from hailgrid.owners.protocol.state import MARKS_KEY, Marks
from hailgrid.owners.set_aside import SetAside
from hailgrid.owners.shard.directory import unwrapped
from hailgrid_streams.json_logs import log
from hailgrid_streams.wire.changelog import FactTooLarge, fact_key, read_state
from hailgrid_streams.wire.events import BadInput
from hailgrid_streams.worker.outbox import Origin, Outbox

FIRST_RETRY_S = 30.0
LAST_RETRY_S = 900.0
"""What was left out is tried again after the first. The wait doubles with each failure, up to the last."""
FORGIVEN_S = 1800.0
"""After this long with no error, the earlier ones count no more."""

_MANY_LEFT_OUT = 10
"""With so many copies left out, the fault is taken to be in their handler, and all of that kind are."""
_MAX_SUSPECTS = 1000

Kind = Literal["step", "event", "message", "order", "driver", "fact", "policy", "unexplained"]
"""What was set aside. After a `step` its messages are tried one by one, and nothing is yet."""


class Quarantine:
    """One partition's. Its methods change the stored facts, so the partition must be rebuilt after them.

    Args:
        index: The partition's number.
        outbox: The worker's.
        new_context: Makes a context like the partition's own.
        keep: Takes that context's output, as it takes the partition's.
        now: The partition's clock.
        offsets: Gives the offset that the partition has reached on each input topic.
    """

    def __init__(
        self,
        index: int,
        outbox: Outbox,
        new_context: Callable[[], Context],
        keep: Callable[[Output], None],
        now: Callable[[], float],
        offsets: Callable[[], dict[TopicPartition, int]],
    ) -> None:
        self.fallback = False
        """Whether the zone is to match by `nearest`."""
        self.retry_at = math.inf
        """When to `release`."""
        self._index, self._outbox, self._store = index, outbox, outbox.stores[index]
        self._new_context, self._keep, self._now, self._offsets = new_context, keep, now, offsets
        self._left_out: set[Hashable] = set()
        self._suspects: dict[StateKey, Hashable] = {}
        """The orders and drivers that have had a part in an error, each with the other party."""
        self._retry_s, self._reported_at = FIRST_RETRY_S, -math.inf

    def release(self) -> None:
        """Let the policy and the copies back in."""
        self.fallback, self._left_out, self.retry_at = False, set(), math.inf

    def must_screen(self, batch: list[Message]) -> bool:
        """Whether each of these must pass `turns_away` and `has_failed_before`."""
        return bool(self._left_out) or any(map(_failed_with, batch))

    def turns_away(self, message: Message) -> bool:
        """Whether this is a copy that is being left out. That changes no fact."""
        if left_out := not self._left_out.isdisjoint((_view_of(message), type(message))):
            self._outbox.counts["ignored", FAULT] += 1
            self._set_aside(lambda aside: aside.message(message))
        return left_out

    def has_failed_before(self, message: Message) -> bool:
        """Whether this says that an order has failed with a driver, and it has failed with another too."""
        driver_id = _failed_with(message)
        order_ids = _ids_in(message)[0] if driver_id else ()
        return bool([each for each in order_ids if self._is_to_blame(("order", each), driver_id)])

    def message(self, message: Message, error: BaseException | None, origin: Origin | None) -> None:
        """Set aside an event or a message, and the driver too if this is the second."""
        inner = unwrapped(message)
        order_ids, driver_id = _ids_in(inner)
        origin = origin or (self._outbox.topics.internal, self._index, -1)
        order_id = next(iter(order_ids), None)
        kind: Kind = "event" if isinstance(inner, Event) else "message"
        self.report(kind, error, BadInput(FAULT, "", _as_json(inner), None, order_id, driver_id), origin)
        self._set_aside(lambda aside: aside.message(message))
        if view := _view_of(message):
            self._left_out.add(view if len(self._left_out) < _MANY_LEFT_OUT else type(message))
            self._retry_later()
        elif driver_id and isinstance(inner, DriverEvent | messages.ShardMessage):
            other = order_ids if type(inner) is messages.Proposal else object()
            if self._is_to_blame(("driver", driver_id), other):
                self._fact(("driver", driver_id), error)

    def named_fact(self, error: BaseException, spoilt: Partition) -> bool:
        """Set aside the fact that an error came from, if that is known without a search. Says whether it was."""
        if isinstance(error, FactTooLarge):
            return self._fact(error.key, error)
        driver_id, spoilt.shard.roster.in_hand = spoilt.shard.roster.in_hand, None
        return driver_id is not None and self._fact(("driver", driver_id), error)

    def decision(self, error: BaseException, order: StateKey | None, view: Message | None) -> bool:
        """Act on what `Trials.of_decision` has found. Says whether there was anything left to set aside."""
        if order and (view is None or self._is_to_blame(order, _view_of(view))):
            self._fact(order, error)
        elif view:
            self.message(view, error, None)
        elif not self.fallback:
            self._fall_back(error)
        else:
            self.report("unexplained", error)
            return False
        return True

    def restore(self, error: BaseException, key: StateKey | None) -> None:
        """Act on what `Trials.of_restore` has found. Raises an error if not even an empty partition can be built."""
        if key:
            self._fact(key, error)
        elif not self.fallback:
            self._fall_back(error)
        else:
            raise RuntimeError(f"partition {self._index} cannot be built, whatever it holds") from error

    def report(
        self,
        kind: Kind,
        error: BaseException | None,
        bad: BadInput | None = None,
        origin: Origin | None = None,
    ) -> None:
        """Log and count an error. What is set aside comes with its `origin`, and gets a dead letter too."""
        outbox, offsets = self._outbox, {tp.topic: offset for tp, offset in self._offsets().items()}
        fields = dict[str, Any](partition=self._index, offsets=offsets)
        if outbox.clock() > self._reported_at + FORGIVEN_S:
            self._suspects, self._retry_s = {}, FIRST_RETRY_S
        self._reported_at = outbox.clock()
        outbox.counts["fault", kind] += 1
        outbox.commit_within(0.1)
        if bad and origin:
            cause = f"raised {error!r}"[:300] if error else "has raised errors with two drivers"
            detail = f"deciding on this {kind} {cause}".encode(errors="replace").decode()
            outbox.dead_letter(bad._replace(detail=detail), origin)
            fields.update(topic=origin[0], offset=origin[2], order_id=bad.order_id, driver_id=bad.driver_id)
        log(logging.ERROR, FAULT, error=error, set_aside=kind, **fields)

    def _is_to_blame(self, key: StateKey, other: Hashable) -> bool:
        """Note a suspect. Of two things that fail together, the one at fault is that which fails with another too."""
        if len(self._suspects) >= _MAX_SUSPECTS:
            del self._suspects[next(iter(self._suspects))]
        return self._suspects.setdefault(key, other) != other

    def _fact(self, key: StateKey, error: BaseException | None) -> bool:
        """Says whether there was such a fact."""
        if (value := self._store.get(fact_key(None, key))) is None:
            return False
        ids = key[1] if key[0] == "order" else None, key[1] if key[0] == "driver" else None
        kind: Kind = "order" if ids[0] else "driver" if ids[1] else "fact"
        origin = self._outbox.topics.changelog, self._index, -1
        self.report(kind, error, BadInput(FAULT, "", _as_json(value), None, *ids), origin)
        if not self._set_aside(lambda aside: aside.fact(key)):
            self._outbox.store(self._index, (fact_key(None, key), None))
        return True

    def _fall_back(self, error: BaseException) -> None:
        self.fallback = True
        self.report("policy", error)
        self._retry_later()

    def _retry_later(self) -> None:
        if self.retry_at == math.inf:
            self.retry_at, self._retry_s = (
                self._outbox.clock() + self._retry_s,
                min(2 * self._retry_s, LAST_RETRY_S),
            )

    def _stored(self, key: StateKey) -> State | None:
        value = self._store.get(fact_key(None, key))
        return None if value is None else read_state(value)

    def _set_aside(self, act: Callable[[SetAside], None]) -> bool:
        """Says whether that could be done. What is set aside may be too broken even for this."""
        context = self._new_context()
        try:
            context.marks = marks if isinstance(marks := self._stored(MARKS_KEY), Marks) else Marks()
            act(SetAside(context, self._stored, self._now()))
            self._keep(context.take())
        except Exception as error:
            self.report("unexplained", error)
            return False
        return True


def _ids_in(message: Message) -> tuple[tuple[str, ...], str | None]:
    """The orders and the driver that an event or a message names."""
    match message:
        case messages.Proposal():
            return tuple(ticket.order.order_id for ticket in message.tickets), message.driver_id
        case messages.Verdict():
            return message.order_ids, message.driver_id
        case messages.Move():
            return tuple(each.ticket.order.order_id for each in message.transfers), message.driver_id
        case messages.DriverCopy() | messages.Offers():
            return (), message.driver.driver_id
        case messages.Guest() | messages.AtRisk() | messages.Reopen():
            return (message.ticket.order.order_id,), None
    order_id = getattr(message, "order_id", None)
    return () if order_id is None else (order_id,), getattr(message, "driver_id", None)


def _view_of(message: Message) -> Hashable | None:
    """What a message is about, if a partition can do without it for a while."""
    match message:
        case messages.DriverCopy() | messages.Offers():
            return "driver", message.driver.driver_id
        case messages.Guest() | messages.AtRisk():
            return "order", message.ticket.order.order_id
        case messages.IdlePositions() | messages.Legs() | messages.NewTraffic() | messages.SnapshotRequest():
            return type(message)
    return None


def _failed_with(message: Message) -> str | None:
    """The driver with which a message's orders have raised an error, if it says that they have."""
    if type(message) is messages.Verdict and message.refusal == FAULT:
        return message.driver_id
    if type(message) is messages.Reopen and message.reason == FAULT and message.ticket.left_by:
        return message.ticket.left_by[-1]
    return None


def _as_json(value: Message | bytes) -> bytes:
    """A message, or a stored fact."""
    try:
        return msgspec.json.encode(read_state(value) if isinstance(value, bytes) else value)
    except Exception:
        return repr(value).encode(errors="replace")
