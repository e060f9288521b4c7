"""Who drives. It loads no large library, so that a command's `--help` is quick."""

from dataclasses import dataclass, replace
from pathlib import Path

from hailgrid.errors import InputError
from hailgrid.settings import check_bounds, setting
from hailgrid_replay.reading.mishaps import NAMES, Mishaps

MAX_FLEET = 200_000


@dataclass(frozen=True, kw_only=True)
class FleetOptions:
    """The fleet's flags. With neither `drivers` nor `size`, a one-trip driver appears at each recorded drop-off."""

    drivers: str | None = setting(
        None, "--drivers FILE", "Drivers file. With neither this nor --fleet, one appears at each drop-off."
    )
    size: int | None = setting(
        None, "--fleet N", "Cars that work throughout and follow their assignments.", low=1, high=MAX_FLEET
    )
    roam: bool = setting(False, "--roam", "Idle cars drive about instead of standing.")
    report_every_s: float | None = setting(
        None, "--report-every S", "Time between a car's positions (4 if not given).", low=0.1, high=3600
    )
    mishaps: str | None = setting(
        None,
        "--mishaps [NAME=RATE,...]",
        f"Play a rough day, at these rates if given: {', '.join(NAMES)}.",
    )
    world_traffic: str | None = setting(
        None,
        "--world-traffic FILE",
        "Drive the cars by a fitted traffic model and its noise, unseen by the dispatcher.",
    )
    to_ranks: bool = setting(
        False, "--to-ranks", "Idle cars drive to the nearest rank of --areas, and queue."
    )
    add_cars: int = setting(
        0,
        "--add-cars N",
        "Add N cars like those of --drivers or --fleet; a negative N takes some away.",
        low=-MAX_FLEET,
        high=MAX_FLEET,
    )

    def __post_init__(self) -> None:
        check_bounds(self)
        if self.drivers is not None and self.size is not None:
            raise InputError("give --drivers or --fleet, not both")
        if self.roam and self.to_ranks:
            raise InputError("give --roam or --to-ranks, not both")
        self.rates()

    def rates(self) -> Mishaps | None:
        """What `mishaps` and `world_traffic` say. Raises `InputError` if that cannot be read."""
        if self.world_traffic is None:
            return None if self.mishaps is None else Mishaps.parse(self.mishaps)
        rates = Mishaps.parse("none" if self.mishaps is None else self.mishaps)
        return replace(rates, traffic=str(Path(self.world_traffic).resolve()))
