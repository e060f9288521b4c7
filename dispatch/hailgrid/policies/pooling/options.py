"""What `--set` may change in the pooling policies."""

from dataclasses import dataclass, field, fields

from hailgrid.errors import InputError
from hailgrid.policies.pooling.tables import PoolTerms
from hailgrid.settings import Settings

_BOUNDS = {
    "wait_weight": (0, 100),
    "car_weight": (0, 100),
    "reorder": (0, 1),
    "reassign_every_s": (0.1, 3600),
    "swap": (0, 1),
    "requests": (1, 100_000),
    "retry_s": (0.1, 86_400),
    "cars": (0, 1000),
    "shortlist": (1, 1000),
    "passes": (1, 100),
    "pack": (1, 4),
    "unpack": (0, 1),
}

AS_PUBLISHED = {
    "pool-greedy": {"wait_weight": 0.0, "reorder": 0.0},
    "pool-bm": {"wait_weight": 0.0, "reorder": 0.0, "passes": 1.0},
    "pool-pbm": {"wait_weight": 0.0, "reorder": 0.0, "passes": 1.0, "pack": 2.0, "unpack": 0.0},
}
"""The options that turn off what goes past the paper."""


@dataclass(frozen=True)
class PoolOptions:
    """The options of every pooling policy."""

    wait_weight: float = 0.2
    """Where profits tie, least added time wins: the car's, plus this share of the riders' waits."""
    reorder: int = 1
    """Whether a car that gets an order may change the sequence of its other stops."""
    reassign_every_s: float = field(default=10.0, kw_only=True)
    """With `--reassign`, the least time between two searches for better cars."""
    swap: int = field(default=1, kw_only=True)
    """With `--reassign`, whether two orders may change cars."""

    def terms(self, settings: Settings) -> PoolTerms:
        """What a plan is worth to the policy."""
        return PoolTerms(0.0, settings.cost_per_km / 1000, float(settings.base_fee), float(self.wait_weight))

    def __post_init__(self) -> None:
        for spec in fields(self):
            (low, high), value = _BOUNDS[spec.name], getattr(self, spec.name)
            if not low <= value <= high:
                raise InputError(f"--set {spec.name} must be from {low:g} to {high:g}, not {value:g}")


@dataclass(frozen=True)
class InsertionOptions(PoolOptions):
    requests: int = 10
    """How often an order asks for a car, the first time included."""
    retry_s: float = 15.0
    """The time between those requests."""
    cars: int = 0
    """Reorder only this many cars, the best by plain insertion. 0 is every car in reach."""


@dataclass(frozen=True)
class GreedyOptions(PoolOptions):
    shortlist: int = 12
    """How many of its best cars an order keeps."""


@dataclass(frozen=True)
class BmOptions(GreedyOptions):
    passes: int = 8
    """The most matchings in one round. Each takes the orders left over, and the cars as they now are."""


@dataclass(frozen=True)
class LeastDelayOptions(BmOptions):
    wait_weight: float = 0.2
    """A second's wait counts this much more than a second's detour."""
    car_weight: float = 0.5
    """A second added to a car's plan counts as this much delay, for the later riders who will miss that car."""
    shortlist: int = 6
    """How many of its best cars an order keeps."""

    def terms(self, settings: Settings) -> PoolTerms:
        return PoolTerms(0.0, 0.0, 0.0, float(self.wait_weight), 1.0, float(self.car_weight), False)


@dataclass(frozen=True)
class PbmOptions(BmOptions):
    pack: int = 2
    """The most orders in a pack."""
    unpack: int = 1
    """Whether to split a pack whose orders are worth more in their own best cars."""
