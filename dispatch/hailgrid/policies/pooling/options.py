"""What `--set` may change in the pooling policies."""

from dataclasses import dataclass, fields

from hailgrid.errors import InputError

_BOUNDS = {
    "wait_weight": (0, 100),
    "reorder": (0, 1),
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
class _Options:
    wait_weight: float = 0.2
    """Where profits tie, least added time wins: the car's, plus this share of the riders' waits."""
    reorder: int = 1
    """Whether a car that gets an order may change the sequence of its other stops."""

    def __post_init__(self) -> None:
        for spec in fields(self):
            (low, high), value = _BOUNDS[spec.name], getattr(self, spec.name)
            if not low <= value <= high:
                raise InputError(f"--set {spec.name} must be from {low:g} to {high:g}, not {value:g}")


@dataclass(frozen=True)
class InsertionOptions(_Options):
    requests: int = 10
    """How often an order asks for a car, the first time included."""
    retry_s: float = 15.0
    cars: int = 0
    """Reorder only this many cars, the best by plain insertion. 0 is every car in reach."""


@dataclass(frozen=True)
class GreedyOptions(_Options):
    shortlist: int = 12
    """How many of its best cars an order keeps."""


@dataclass(frozen=True)
class BmOptions(GreedyOptions):
    passes: int = 8
    """The most matchings in one round. Each takes the orders left over, and the cars as they now are."""


@dataclass(frozen=True)
class PbmOptions(BmOptions):
    pack: int = 2
    """The most orders in a pack."""
    unpack: int = 1
    """Whether to split a pack whose orders are worth more in their own best cars."""
