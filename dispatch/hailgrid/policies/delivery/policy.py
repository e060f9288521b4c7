"""When the routes of policy `delivery` become assignments."""

import math
from collections.abc import Callable

import numpy as np

from hailgrid.candidates import Candidates, Changes
from hailgrid.candidates.zone_view import RETRY_MARGIN_S
from hailgrid.patience import parse_patience
from hailgrid.policies.delivery.kitchens import Kitchens
from hailgrid.policies.delivery.options import DeliveryOptions
from hailgrid.policies.delivery.placing import Move, Placing
from hailgrid.policies.delivery.round import COMMITTED_S, Bundle, Round, Sequences, Start
from hailgrid.policies.interface import Decision
from hailgrid.policies.registry import read_options
from hailgrid.rules.book import TOLERANCE_S

DEFAULT_WINDOW_S = 5.0

REVIEW_S = 60.0
"""While orders wait, a round is played at least this often."""

_QUITTERS = 0.02
"""With `--patience`, an order is held no longer than all but this share of customers wait."""


class Delivery:
    """The policy for meals. It seeks the least total time to the door.

    Each round plans routes for all couriers, busy ones too, over every order that is known. A bundle is assigned only
    when its courier must set out to be there as the food is ready. Until then a new order, a changed ready time or a
    courier who comes free can still change the routes.
    """

    Options = DeliveryOptions
    pooling = heeds_priority = True
    reassignable = allows_ranks = False
    horizon_s = 3600.0

    def __init__(self, candidates: Candidates) -> None:
        settings = candidates.settings
        self._candidates, self._options = candidates, read_options(DeliveryOptions, settings)
        self._window_s = settings.window_s or DEFAULT_WINDOW_S
        self._hold_s = min(self._options.hold_s, settings.expire_after_s)
        if settings.patience is not None:
            patience_s = parse_patience(settings.patience).quantile(np.array([_QUITTERS])).item()
            self._hold_s = min(self._hold_s, patience_s)
        self._kitchens = Kitchens(candidates.history, candidates.travel)
        self._placing = Placing(candidates, self._options, self._kitchens)
        self._random = np.random.default_rng([settings.seed, *b"delivery"])
        self._sequences: Sequences = {}
        self._next_round_at = -math.inf
        self._unadvised: tuple[Round, dict[int, list[Bundle]]] | None = None
        """The round just played, until `advise` has seen it."""

    def decide(self, now: float, changes: Changes) -> Decision:
        candidates = self._candidates
        advises = candidates.settings.reposition
        if not candidates.drivers or not (candidates.orders or advises):
            return Decision()
        if now < self._next_round_at and not self._cannot_wait(changes):
            return Decision((), self._next_round_at)
        if not candidates.orders and now < self._placing.spread_at:
            return Decision((), self._placing.spread_at)
        self._next_round_at = now + self._window_s
        self._kitchens.update(now)
        this = Round(candidates, self._options, self._kitchens, now)
        routes = this.search(self._sequences, self._random)
        self._sequences, self._unadvised = this.sequences(routes), (this, routes) if advises else None
        matches, wake_at = [], math.inf
        for courier, bundles in routes.items():
            due_at = [self._due_at(this.starts[courier], bundle) for bundle in bundles]
            count = max(
                (place + 1 for place, time in enumerate(due_at) if time <= now + TOLERANCE_S), default=0
            )
            if count:
                matches.append(this.match(courier, bundles[:count]))
            wake_at = min([wake_at, *due_at[count:]])
        if candidates.orders:  # Couriers move, and fall behind, with no word of it.
            wake_at = min(wake_at, now + REVIEW_S)
        return Decision(matches, max(wake_at, self._next_round_at))

    def _cannot_wait(self, changes: Changes) -> bool:
        """Whether a new order might be lost before the next round, or holds up a queue."""
        return bool(changes.orders_queued) or any(
            self._held_until(slot) < self._next_round_at
            for slot in changes.orders_added
            if slot not in changes.orders_refused
        )

    def _held_until(self, slot: int) -> float:
        """The last time at which an order is sure to be there still."""
        candidates = self._candidates
        return min(
            candidates.orders[slot].ready_at + self._hold_s - RETRY_MARGIN_S, candidates.last_pickup(slot)
        )

    def _due_at(self, start: Start, bundle: Bundle) -> float:
        """When a bundle's waiting orders must be assigned."""
        if not bundle.slots:
            return math.inf
        if len(bundle.slots) < len(bundle.meals):  # They join others, before the courier leaves with those.
            due_at = start.open[0].at - self._options.lead_s - COMMITTED_S - self._window_s + 2 * TOLERANCE_S
        else:
            due_at = bundle.leave_at - self._options.lead_s
        return min(due_at, min(map(self._held_until, bundle.slots)) - self._window_s)

    def advise(self, now: float, owns: Callable[[float, float], bool]) -> list[Move]:
        """Where idle couriers should go, if a round has just been played."""
        played, self._unadvised = self._unadvised, None
        return self._placing.moves(*played, now, owns) if played else []
