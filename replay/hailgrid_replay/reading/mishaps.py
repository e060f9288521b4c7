"""The rates of a rough day, as `--mishaps` gives them. It loads no large library, so that `--help` is quick."""

import math
from dataclasses import dataclass, fields
from difflib import get_close_matches

from hailgrid.errors import InputError

UNASSIGNED_PATIENCE_S = 300.0
"""A rider with no patience of its own gives up after this long at a stretch with no car assigned."""
ARRIVAL_PATIENCE_S = 1200.0
"""A rider gives up this long after ordering, if no car has come, unless its own patience is longer."""

_BOUNDS = {"tunnel": (0.0, 30.0), "breaks": (0.0, 3.0), "speed": (0.1, 1000.0)}
_SHARE = (0.0, 1.0)
_WHEN_NAMED = {"unanswered": 0.05, "corner": 0.1, "breaks": 0.25, "kerb": 1.0}
"""The usual rates of the mishaps that are no part of the rough day unless they are named."""


@dataclass(frozen=True, kw_only=True)
class Mishaps:
    """How often each mishap happens. The defaults are the rough day; they are assumptions, not measurements.

    Raises `InputError` for a rate outside its bounds.
    """

    slow: float = 1.0
    """The share of legs that take 1.2 to 2 times as long as at `speed`."""
    boarding: float = 1.0
    """The share of stops that take 20 to 120 s (pickups) or 10 to 40 s (drop-offs), and not `--stop-time`."""
    decline: float = 0.15
    """The share of assignments that the driver declines."""
    no_show: float = 0.04
    """The share of riders who are not at the pickup."""
    tunnel: float = 1.0
    """How many times an hour each phone is cut off."""
    lost_event: float = 0.01
    """The share of `picked_up` and `dropped_off` events that never arrive."""
    stall: float = 0.01
    """The share of drivers who take orders and never move."""
    gps: float = 1.0
    """The share of phones whose fixes are noisy, and now and then wild."""
    clock: float = 0.1
    """The share of phones whose clock is wrong: half of them behind, and half ahead."""
    speed: float | None = None
    """The cars' speed in km/h before `slow`, if it is not the `--speed-kmh` that the dispatcher is told."""
    traffic: str | None = None
    """A file from `hailgrid traffic fit`. Its times, with their noise, take the place of `speed` and `slow`."""
    unanswered: float = 0.0
    """The share of drivers who never answer an offer, nor act on it."""
    corner: float = 0.0
    """The share of pickups at which the driver stops 100 m off, sends `arrived`, and waits 7 minutes."""
    breaks: float = 0.0
    """How many times an hour each driver sends a `pause` of 15 minutes."""
    kerb: float = 0.0
    """The share of riders who come out only as the pickup is reported, so that boarding is part of their wait."""

    def __post_init__(self) -> None:
        for name in (*NAMES, "speed"):
            value, (low, high) = getattr(self, name), _BOUNDS.get(name, _SHARE)
            if value is not None and not low <= value <= high:
                raise InputError(f"--mishaps {name} must be from {low:g} to {high:g}, not {value:g}")

    @staticmethod
    def parse(text: str) -> "Mishaps":
        """Read a list such as `decline=0.3,tunnel=0`, in which each item changes one rate of the rough day.

        A name with no rate chooses that mishap at its usual rate, and turns off those that the list does not
        name; `none` alone turns off all. Raises `InputError` for an unknown name or a bad rate.
        """
        rates: dict[str, float] = {}
        named: set[str] = set()
        for item in filter(str.strip, text.split(",")):
            written, has_rate, rate = (part.strip() for part in item.partition("="))
            name = written.lower().replace("-", "_")
            if name not in ((*NAMES, "speed") if has_rate else (*NAMES, "all", "none")):
                close = get_close_matches(name, NAMES, 1)
                hint = f"did you mean {close[0]}?" if close else f"the mishaps are {', '.join(NAMES)}"
                raise InputError(f"--mishaps has no {item.strip()!r}; {hint}")
            if name in rates or name in named:
                raise InputError(f"--mishaps names {name} twice")
            if has_rate:
                rates[name] = _number(name, rate)
            else:
                named.add(name)
        off = [name for name in NAMES if name not in named] if named and "all" not in named else []
        rates |= {name: rate for name, rate in _WHEN_NAMED.items() if name in named}
        return Mishaps(traffic=None, **{**dict.fromkeys(off, 0.0), **rates})

    def __str__(self) -> str:
        changed = (name for name in (*NAMES, "speed") if getattr(self, name) != getattr(Mishaps, name))
        return ",".join(f"{name}={getattr(self, name):g}" for name in changed) or "all"


NAMES = tuple(spec.name for spec in fields(Mishaps) if spec.name not in ("speed", "traffic"))
"""The mishaps. No dispatcher can prevent the first four."""


def _number(name: str, text: str) -> float:
    try:
        number = float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        number = math.nan
    if math.isnan(number):
        raise InputError(f"--mishaps {name} must be a number, not {text!r}")
    return number
