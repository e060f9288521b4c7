"""Policy `pool-insertion`: the paper's baseline, which dispatches each order as it arrives (section 7.1)."""

import math

import numpy as np

from hailgrid.candidates import Candidates, Changes
from hailgrid.kernel import Ints
from hailgrid.policies.interface import Decision
from hailgrid.policies.pooling.dispatching import book_in_turn
from hailgrid.policies.pooling.options import InsertionOptions
from hailgrid.policies.pooling.reassigning import Reassigning
from hailgrid.policies.registry import read_options


class PoolInsertion(Reassigning):
    """The pooling policy that dispatches each order as it arrives.

    An order takes the car in which it earns most, over every reordering of that car's stops.

    One that finds no car asks again a few times, and then waits for its end. Guests are left to their owners,
    but for those that outrank an order which asks.
    """

    Options = InsertionOptions

    def __init__(self, candidates: Candidates) -> None:
        self._options = read_options(InsertionOptions, candidates.settings)
        super().__init__(candidates, self._options, max(self._options.cars, 1))
        self._retries: dict[int, tuple[float, int]] = {}
        """For each order that will ask again, soonest first: when, and how often it has asked."""

    def decide(self, now: float, changes: Changes) -> Decision:
        state, retries, options = self._state, self._retries, self._options
        state.note(changes)
        for slot in changes.orders_removed:
            retries.pop(slot, None)
        asking: dict[int, int] = {}
        for slot, (due_at, asked) in retries.items():
            if due_at > now:
                break
            asking[slot] = asked
        asking.update((slot, 0) for slot in changes.orders_added if slot not in self._candidates.guests)
        if asking and self._candidates.prioritised:
            asking = self._outranking(asking) | asking
        matches = []
        if asking:
            slots = np.array([*asking])
            state.read_orders(now, now)
            state.read_cars()
            state.book_by_priority(slots, self._book)
            for slot, asked in asking.items():
                retries.pop(slot, None)
                is_own = slot not in self._candidates.guests
                if is_own and state.booked[slot] < 0 and asked + 1 < options.requests:
                    retries[slot] = now + options.retry_s, asked + 1
            matches = state.matches(slots)
        return Decision(matches, next(iter(retries.values()), (math.inf, 0))[0])

    def _book(self, slots: Ints) -> None:
        state, options = self._state, self._options
        book_in_turn(state.pool, slots, state.booked, bool(options.reorder), not options.cars)

    def _outranking(self, asking: dict[int, int]) -> dict[int, int]:
        """The orders that ask out of turn, because one of a lower priority does. They start their count again."""
        candidates, orders = self._candidates, self._candidates.orders
        lowest = min(orders[slot].priority for slot in asking)
        shown = candidates.prioritised & orders.keys()
        return {
            slot: 0
            for slot in sorted(shown, key=lambda slot: orders[slot].time)
            if orders[slot].priority > lowest
        }
