"""The dispatch settings. Each is also a flag, a key of the settings file and a `HAILGRID_*` variable."""

import math
from collections.abc import Container
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, TypeVar

from hailgrid.cities_file import TRAFFIC_MODES, open_cities, pack_setting
from hailgrid.errors import InputError
from hailgrid.packing import MAX_ALL_PACKED_BYTES, PACKED_SETTINGS, is_packed, pack, read_file

if TYPE_CHECKING:
    from hailgrid.model import Order

DEFAULT_SPEED_KMH = 20.0
MAX_LOST_COST_S = 1e7
MAX_WEIGHTS_BYTES = 256 << 10

_Value = TypeVar("_Value")


def setting(
    default: _Value, flag: str, help: str, *, low: float | None = None, high: float | None = None
) -> _Value:
    """A dataclass field that the command line offers as `flag` (such as "--window S"), within bounds."""
    return field(default=default, metadata={"flag": flag, "help": help, "low": low, "high": high})


def check_bounds(settings: Any) -> None:
    """Refuse a dataclass of `setting` fields that holds a number outside its bounds."""
    for spec in fields(settings):
        value = getattr(settings, spec.name)
        if isinstance(value, bool) or not isinstance(value, int | float) or "flag" not in spec.metadata:
            continue
        flag, low, high = spec.metadata["flag"].split()[0], spec.metadata["low"], spec.metadata["high"]
        if not math.isfinite(value):
            raise InputError(f"{flag} must be a finite number, not {value}")
        if low is not None and value < low:
            raise InputError(f"{flag} must be at least {low:g}, not {value:g}")
        if high is not None and value > high:
            raise InputError(f"{flag} must be at most {high:g}, not {value:g}")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Everything that changes what the dispatcher decides."""

    policy: str = setting("lookahead", "--policy NAME", "How orders and drivers are matched.")
    window_s: float | None = setting(
        None, "--window S", "Length of a round, for policies that have rounds.", low=0.01, high=3600
    )
    roads: str | None = setting(None, "--roads PATH", "Road network. Without one, cars drive great circles.")
    speed_kmh: float | None = setting(
        None,
        "--speed-kmh KMH",
        f"Speed on great circles ({DEFAULT_SPEED_KMH:g} if not given), or on every road.",
        low=0.1,
        high=1000,
    )
    max_pickup_s: float = setting(600.0, "--max-pickup S", "Longest drive to a pickup.", low=0, high=86_400)
    booking_reach_s: float = setting(
        3600.0, "--booking-reach S", "Longest drive to a booking; 0 keeps no car for one.", low=0, high=86_400
    )
    max_wait_s: float | None = setting(None, "--max-wait S", "Longest time from order to pickup.", low=0)
    max_detour: float = setting(
        1.8, "--max-detour R", "Longest ride, as a multiple of the direct one.", low=1
    )
    stop_time_s: float = setting(0.0, "--stop-time S", "Time spent at each stop.", low=0, high=3600)
    seats: int = setting(3, "--seats N", "Seats of a driver that does not say.", low=1, high=64)
    lost_cost_s: float = setting(
        900.0, "--lost-cost S", "Cost of losing an order.", low=0, high=MAX_LOST_COST_S
    )
    patience: str | None = setting(
        None,
        "--patience MIN:MAX",
        "How long riders wait for a driver: MIN:MAX, step:S, exp:MEAN or hazard:WIDTH:P1,P2,...",
    )
    expire_after_s: float = setting(
        600.0, "--expire-after S", "An unassigned order expires after this long.", low=0, high=86_400
    )
    silent_after_s: float = setting(
        60.0,
        "--silent-after S",
        "A driver that has sent positions gets no orders after this long without.",
        low=1,
    )
    stalled_after_s: float = setting(
        180.0, "--stalled-after S", "A driver that gets no nearer its stop for this long is stalled.", low=1
    )
    rescue: bool = setting(True, "--rescue", "Move an order from a driver who is stalled or will be late.")
    accept_within_s: float | None = setting(
        None, "--accept-within S", "Release an order that its driver has not accepted by then.", low=0.01
    )
    away_after: int = setting(
        2, "--away-after N", "A driver that misses N offers in a row gets no more; 0 is never.", low=0
    )
    reassign: bool = setting(False, "--reassign", "Move orders to better cars until they are picked up.")
    reassign_saving_s: float = setting(
        15.0, "--move-saving S", "Reassigning: the least time saved for each order moved.", low=1, high=86_400
    )
    max_moves: int = setting(2, "--max-moves N", "Reassigning: the most moves of one order.", low=0, high=5)
    move_delay_s: float = setting(
        60.0, "--move-delay S", "Reassigning: the most that a move delays a pickup.", low=0, high=3600
    )
    move_cutoff_s: float = setting(
        30.0, "--move-cutoff S", "Reassigning: no move when the car is this near.", low=0, high=86_400
    )
    border_s: float | None = setting(
        None,
        "--border S",
        "Width of the strip of guest orders (--max-pickup if not given).",
        low=0,
        high=86_400,
    )
    cost_per_km: float = setting(2.0, "--cost-per-km X", "What a driver is paid, or spends, per km.", low=0)
    base_fee: float = setting(10.0, "--base-fee X", "A driver's base fee, when pooling.", low=0)
    fare_base: float = setting(2.5, "--fare-base X", "Tariff for orders with no price: fixed part.", low=0)
    fare_per_km: float = setting(1.55, "--fare-per-km X", "Tariff: price per km.", low=0)
    fare_per_min: float = setting(0.25, "--fare-per-min X", "Tariff: price per minute.", low=0)
    surge_cap: float = setting(
        3.0, "--surge-cap R", "Highest multiplier on the tariff; 1 is no surge.", low=1
    )
    reposition: bool = setting(False, "--reposition", "Advise idle drivers where to move.")
    seed: int = setting(0, "--seed N", "Seed of everything random.", low=0, high=2**32 - 1)
    traffic: str = setting(
        "learn",
        "--traffic learn|fixed|FILE",
        "Learn travel and stop times from the fleet, keep them as given, or learn starting from a fitted file.",
    )
    confidence: float = setting(
        0.9,
        "--confidence P",
        "In learnt traffic, plan so that a deadline or a detour limit is kept with this chance.",
        low=0.5,
        high=0.999,
    )
    weights: str | None = setting(None, "--weights FILE", "What a trained policy has learnt, as for dmdqn.")
    """Given as a path, and kept as the file's content, so that no worker needs the file."""
    areas: str | None = setting(None, "--areas FILE", "GeoJSON of service areas, ranks and named places.")
    """Given as a path and kept as content, like `weights`."""
    tariff: str | None = setting(
        None, "--tariff FILE", "TOML of rates by time, area and car, in place of --fare-* and --surge-cap."
    )
    """Given as a path and kept as content, like `weights`."""
    fair_within_s: float = setting(
        0.0,
        "--fair-within S",
        "Of the cars that are at most this much later than the soonest, take the one idle longest.",
        low=0,
        high=86_400,
    )
    cities: str | None = setting(
        None,
        "--cities FILE",
        "TOML of the cities, each with any roads, speed, traffic, areas and tariff of its own.",
    )
    """Given as a path and kept as content, like `weights`."""
    options: dict[str, float] = field(default_factory=dict)
    """The policy's own options, by name (`--set NAME=VALUE`)."""
    digests: dict[str, str] = field(default_factory=dict)
    """The SHA-256 that each of `files` must have, by its path. A cluster fills this in; it has no flag."""

    def __post_init__(self) -> None:
        check_bounds(self)
        object.__setattr__(self, "policy", self.policy.strip().lower())
        if (mode := self.traffic.strip().lower()) in TRAFFIC_MODES:
            object.__setattr__(self, "traffic", mode)
        for name in PACKED_SETTINGS:
            if (source := getattr(self, name)) is not None and not is_packed(str(source)):
                object.__setattr__(self, name, _packed_file(name, str(source)))
        size = sum(len(getattr(self, name) or "") for name in PACKED_SETTINGS) if self.cities else 0
        if size > MAX_ALL_PACKED_BYTES:
            raise InputError(
                f"--cities packs into {size >> 10:,} KB with all areas, tariffs and weights, and the limit is "
                f"{MAX_ALL_PACKED_BYTES >> 10} KB. Simplify the areas' outlines, so that they have fewer points"
            )
        if self.digests:
            paths = set(self.files.values())
            object.__setattr__(
                self, "digests", {path: each for path, each in self.digests.items() if path in paths}
            )
        if self.patience is not None:
            from hailgrid.patience import parse_patience  # Late, so that --help does not load NumPy.

            parse_patience(self.patience)

    def lost_cost_of(self, order: "Order") -> float:
        """The cost of losing an order: its own if it states one that can be true, or else the common one."""
        own = order.lost_cost_s
        return own if own is not None and 0 <= own <= MAX_LOST_COST_S else self.lost_cost_s

    @property
    def traffic_file(self) -> str | None:
        """The file that `traffic` names, if it names one."""
        return None if self.traffic in TRAFFIC_MODES else self.traffic

    @property
    def files(self) -> dict[str, str]:
        """The path of each file that every worker must have, by a name such as `roads` or `cities.Porto.roads`."""
        paths = {"roads": self.roads, "traffic": self.traffic_file}
        for city in open_cities(self.cities):
            paths |= {f"cities.{city.name}.{name}": path for name, path in city.files.items()}
        return {name: path for name, path in paths.items() if path is not None}


def _packed_file(name: str, path: str) -> str:
    return pack(read_file(path, name, MAX_WEIGHTS_BYTES)) if name == "weights" else pack_setting(name, path)


def as_stored(settings: Settings, keys: Container[str]) -> Settings:
    """Settings that were stored with these keys. What came later stays off, as older workers may still run."""
    before: dict[str, Any] = {"traffic": "fixed", "booking_reach_s": 0.0}
    return replace(settings, **{key: value for key, value in before.items() if key not in keys})
