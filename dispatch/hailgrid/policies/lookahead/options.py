"""The policy's options, which `--set NAME=VALUE` changes."""

from dataclasses import dataclass

from hailgrid.errors import InputError


@dataclass(frozen=True)
class LookaheadOptions:
    horizon_s: float = 300.0
    """How far ahead to look."""
    samples: int = 2
    """How many futures to average."""
    weight: float = 0.83
    """What a second saved for a forecast rider is worth, against one saved for a real rider."""
    penalty_s: float = 45.0
    """How much better a forecast driver must be to be worth waiting for."""
    max_phantoms: int = 4000
    """The most forecast orders in one future. In a busier zone, the horizon shortens."""
    hold_weight: float = 0.5
    """How firmly an order that would rather wait holds its driver, against one that would take it now."""
    reserve_s: float = 60.0
    """The most that an ordinary order drives further, to spare a special car that no future needs."""
    ride_weight: float = 0.6
    """What each second of a ride costs other riders, while all the cars near its pickup are busy."""
    reassign_penalty_s: float = 200.0
    """`penalty_s` under `--reassign`, where an order can take a car now and change to a better one later."""

    def __post_init__(self) -> None:
        if not (
            1 <= self.samples <= 64
            and self.horizon_s <= 3600
            and self.max_phantoms <= 100_000
            and self.hold_weight <= 1
        ):
            raise InputError(
                "lookahead takes 1 to 64 samples, horizon_s up to 3600, max_phantoms up to 100000 "
                "and hold_weight up to 1"
            )
