"""The pooling policies that dispatch in rounds: `pool-greedy`, `pool-bm`, `pool-pbm` and `pool-least-delay`."""

import math
from typing import Generic, TypeVar

import numpy as np

from hailgrid.candidates import Candidates, Changes
from hailgrid.kernel import Floats, Ints
from hailgrid.matching import SlotMatching
from hailgrid.matching.slots import match_once
from hailgrid.policies.interface import Decision, Match
from hailgrid.policies.pooling import dispatching
from hailgrid.policies.pooling.options import BmOptions, GreedyOptions, LeastDelayOptions, PbmOptions
from hailgrid.policies.pooling.packing import pack_orders
from hailgrid.policies.pooling.reassigning import Reassigning
from hailgrid.policies.registry import read_options
from hailgrid.policies.rounds import Rounds
from hailgrid.rules.rows import NONE

DEFAULT_WINDOW_S = 15.0

_Edges = tuple[Ints, Floats, Ints]
"""For each pack a row of cars, a row of their values, and how many those rows hold."""

_Options = TypeVar("_Options", bound=GreedyOptions)
_MatchingOptions = TypeVar("_MatchingOptions", bound=BmOptions)


class _InRounds(Reassigning, Generic[_Options]):
    """A pooling policy with rounds. An order whose proposal is refused is dispatched again at once."""

    Options: type[_Options]
    _window_s = DEFAULT_WINDOW_S
    _prices_on_arrival = True
    """Whether an order gets its shortlist as it comes, which leaves less to do in the round."""

    def __init__(self, candidates: Candidates) -> None:
        self._options = read_options(self.Options, candidates.settings)
        super().__init__(candidates, self._options, self._options.shortlist)
        self._rounds = Rounds(candidates.settings.window_s or self._window_s)
        self._held_at = -math.inf

    def decide(self, now: float, changes: Changes) -> Decision:
        state, orders = self._state, self._candidates.orders
        state.note(changes)
        due = changes.orders_refused
        if self._rounds.due(now):  # The cars that a round booked come back in the same instant.
            due = [*orders] if now > self._held_at else changes.orders_added
            self._held_at = now
        elif self._prices_on_arrival and len(changes.orders_added) > len(due):
            # Against the cars as last read. Those that have changed since are priced in the round.
            state.read_orders(now, self._rounds.next_at)
            if now > state.cars_read_at + self._rounds.window_s:
                state.read_cars()
            state.price(np.array([slot for slot in changes.orders_added if slot not in due]))
        matches: list[Match] = []
        waiting = len(orders)
        if due:
            slots = np.array(due)
            state.read_orders(now, now)
            state.read_cars()
            state.book_by_priority(slots, self._book)
            matches = state.matches(slots)
            waiting -= sum(len(match.orders) for match in matches)
        return Decision(matches, self._rounds.wake_at(waiting > 0))

    def _book(self, slots: Ints) -> None:
        raise NotImplementedError


class PoolGreedy(_InRounds[GreedyOptions]):
    """The pooling policy that books the most profitable pair, again and again in each round (section 3)."""

    Options = GreedyOptions

    def _book(self, slots: Ints) -> None:
        state = self._state
        dispatching.book_greedily(state.pool, slots.copy(), state.booked, bool(self._options.reorder))


class _ByMatching(_InRounds[_MatchingOptions]):
    def __init__(self, candidates: Candidates) -> None:
        super().__init__(candidates)
        self._matching = SlotMatching()

    def _book(self, slots: Ints) -> None:
        state = self._state
        for number in range(self._options.passes):
            state.price(slots)
            slots = slots[
                state.demand.shortlists["length"][slots] > 0
            ]  # No car comes within reach by a booking.
            if not len(slots):
                return
            packs, edges = self._packs(slots, number)
            cars = self._match(edges)
            dispatching.book_packs(state.pool, packs, cars, state.booked, bool(self._options.reorder))
            if (cars == NONE).all() and len(packs) == len(slots):
                return
            slots = slots[state.booked[slots] == NONE]

    def _packs(self, slots: Ints, number: int) -> tuple[Ints, _Edges]:
        """The orders of a round's pass, in the packs that a car must take whole, and those packs' edges."""
        packs = slots.reshape(-1, 1)
        return packs, self._edges(packs)

    def _edges(self, packs: Ints) -> _Edges:
        shape = len(packs), packs.shape[1] * self._options.shortlist
        edges = np.empty(shape, np.int64), np.zeros(shape), np.empty(len(packs), np.int64)
        dispatching.list_edges(self._state.pool, packs, *edges)
        return edges

    def _match(self, edges: _Edges) -> Ints:
        """Each pack's car in a matching of greatest value, or NONE."""
        cars, values, counts = edges
        self._matching.reserve(self._candidates.slots)
        return match_once(self._matching, cars, -values, counts)


class PoolBm(_ByMatching[BmOptions]):
    """The pooling policy that matches each round's orders to cars for the greatest profit (section 4.1)."""

    Options = BmOptions


class PoolLeastDelay(_ByMatching[LeastDelayOptions]):
    """The pooling policy that serves the most orders, and then with the least waiting and detour.

    It works as `PoolBm` does, but reads no price or fee.
    """

    Options = LeastDelayOptions
    _window_s = 5.0
    _prices_on_arrival = False


class PoolPbm(_ByMatching[PbmOptions]):
    """The pooling policy that packs orders to ride together, and matches packs to cars (section 4.2).

    Orders whose pack finds no car try alone in the round's later passes.
    """

    Options = PbmOptions

    def _packs(self, slots: Ints, number: int) -> tuple[Ints, _Edges]:
        if number:
            return super()._packs(slots, number)
        packs = pack_orders(self._state, slots, self._options.pack)
        edges = self._edges(packs)
        if not self._options.unpack:
            return packs, edges
        # The packing imagined an empty car at every door; real cars that are passing may do better.
        alone = np.where(packs == NONE, 0.0, self._state.demand.quotes["value"][packs, 0].clip(0)).sum(axis=1)
        cars, values, counts = edges
        kept = values.max(axis=1) >= alone
        freed = packs[~kept][packs[~kept] != NONE]
        singles = np.full((len(freed), packs.shape[1]), NONE)
        singles[:, 0] = freed
        more_cars, more_values, more_counts = self._edges(singles)
        return np.concatenate((packs[kept], singles)), (
            np.concatenate((cars[kept], more_cars)),
            np.concatenate((values[kept], more_values)),
            np.concatenate((counts[kept], more_counts)),
        )
