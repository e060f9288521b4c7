"""The one table of whatever a zone keeps from its policy for a while. None of it is stored."""

import math
from collections.abc import Callable
from typing import Literal, cast, get_args

from hailgrid.owners.protocol.timers import AT_ONCE, Timers

Why = Literal["named", "guest", "aside", "avoids", "shuns", "moving", "left_out"]
"""Why a driver or an order is held, and whom the hold concerns besides:

- `named`: a driver is named by a proposal or a move, or is kept for a guest.
- `guest`: the policy has matched a guest, and its owner has yet to serve it. This driver is kept for it.
- `aside`: an order's match is not made, because a move is about to free a better car for it.
- `avoids`: an order is kept from these drivers, whose shards found that it would break a promise.
- `shuns`: an order is kept from the drivers that lost it, for as long as it has others.
- `moving`: an order at risk is on its way to another driver.
- `left_out`: an assigned order is not moved for now.
"""

Lapse = Callable[[str, tuple[str, ...], float], None]
"""What is done when a hold's time is up. It is given the id that was held, the drivers concerned, and the time."""


class Holds:
    """Each hold has a reason and an id, and lasts until it is lifted or its time is up."""

    def __init__(self) -> None:
        self.of: dict[Why, dict[str, tuple[str, ...]]] = {why: {} for why in get_args(Why)}
        """By reason and id, the drivers that each hold concerns. Only read it."""
        self.on_lapse: dict[Why, Lapse] = {}
        """For each reason whose holds have an end."""
        self._timers = Timers()
        """By reason and id, with a space between."""
        self.next_timer = self._timers.earliest

    def put(self, why: Why, key: str, until: float = math.inf, driver_ids: tuple[str, ...] = ()) -> None:
        """Begin a hold, in place of any with the same reason and id."""
        self.of[why][key] = driver_ids
        if until < math.inf:
            self._timers.set(f"{why} {key}", until)

    def lift(self, why: Why, key: str) -> tuple[str, ...] | None:
        """End a hold, and return the drivers that it concerned. None if there was no such hold."""
        driver_ids = self.of[why].pop(key, None)
        if driver_ids is not None and why in self.on_lapse:
            self._timers.cancel(f"{why} {key}")
        return driver_ids

    def advance(self, now: float) -> None:
        """End the holds whose time is up, or one step's worth of them."""
        for timer in self._timers.fire(now, AT_ONCE):
            why, key = cast(tuple[Why, str], timer.split(" ", 1))
            self.on_lapse[why](key, self.of[why].pop(key), now)
