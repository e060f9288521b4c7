"""What a policy is given, and what it returns."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, runtime_checkable

from hailgrid.candidates import Candidates, Changes
from hailgrid.model import Plan


class Match(NamedTuple):
    """A driver's slot and the slots of the orders it should take.

    `plan` is the driver's whole new plan; its times are worked out again by the fleet shard. Without one,
    the orders are served one after the other when the driver has finished what it has.
    """

    driver: int
    orders: tuple[int, ...]
    plan: Plan | None = None


class Decision(NamedTuple):
    """The matches to make now, and when to ask again even if nothing changes."""

    matches: Sequence[Match] = ()
    wake_at: float = math.inf


class Policy(Protocol):
    """What decides for one zone. It keeps nothing that must survive: after a crash, everything is added again."""

    def decide(self, now: float, changes: Changes) -> Decision:
        """Choose the matches to make now. No driver or order may be in two.

        Args:
            now: The time of the decision: something has changed, or the last `wake_at` has come.
            changes: The slots that changed since the last call.
        """


@runtime_checkable
class AdvisingPolicy(Policy, Protocol):
    """A policy that places idle drivers itself, under `--reposition`."""

    def advise(self, now: float, owns: Callable[[float, float], bool]) -> list[tuple[int, float, float]]:
        """Idle drivers' slots, each with the latitude and longitude to drive to. It is called after each `decide`.

        Args:
            now: The time of that decision.
            owns: Whether a point is in this zone. Advise only drivers that are, so that no two zones steer one.
        """


@runtime_checkable
class RejectingPolicy(Policy, Protocol):
    """A policy that may turn an order down instead of letting it wait."""

    def reject(self, now: float) -> list[int]:
        """The slots of the orders to reject. It is called after the matches of each `decide` have been made.

        Guests and orders that have had a driver wait on. A restored zone does not ask until it has seen every driver.
        """


class PolicyFactory(Protocol):
    """What builds a policy, usually its class. It may have any of the attributes of `Traits`."""

    def __call__(self, candidates: Candidates, /) -> Policy: ...
