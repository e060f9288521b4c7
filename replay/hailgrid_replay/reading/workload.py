"""What a run is played from: a trace, and its drivers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

from hailgrid.cities_file import open_cities
from hailgrid.errors import InputError
from hailgrid.grid import Grid
from hailgrid.grid.choice import check_all_named, check_all_used, grid_for
from hailgrid.model import Online
from hailgrid.settings import Settings
from hailgrid_replay.reading.added_cars import resized_fleet, resized_shifts
from hailgrid_replay.reading.fleet_options import FleetOptions
from hailgrid_replay.reading.mishaps import Mishaps
from hailgrid_replay.reading.trace_options import Paths, TraceOptions
from hailgrid_replay.reading.traces import Report, Trace, open_trace, read_drivers_with_report

SAMPLED_PICKUPS = 20_000


@dataclass(frozen=True)
class Workload:
    """What a run is played from: a trace, and either `drivers` in time order or a `fleet` of so many cars.

    With neither, a one-trip driver appears at each drop-off. Idle cars drive about if they `roam`, and cars send a
    position every `report_every_s`.
    """

    trace: Trace
    drivers: Sequence[Online] | None = None
    fleet: int | None = None
    roam: bool = False
    report_every_s: float | None = None
    drivers_report: Report | None = None
    inputs: tuple[Path, ...] = ()
    """The user's files, which no output may replace."""
    mishaps: Mishaps | None = None
    """What goes wrong. With None, cars keep to their plans and phones never fail."""
    to_ranks: bool = False
    """Whether the cars that `roam` make for the nearest rank, and stand there."""

    def grid(self, partitions: int, settings: Settings | None = None) -> Grid:
        """A grid of `partitions` zones, with about equal shares of the trace's pickups.

        With `settings`, cities that are out of each other's reach under them become separate regions. If they
        name `cities`, those are the regions, and it raises `InputError` unless they are the trace's.
        """
        if partitions == 1 and not (settings and settings.cities):  # Even an empty sample would read it all.
            return Grid.balanced([], [], 1)
        lats, lons = (axis.tolist() for axis in self.trace.sample_pickups(SAMPLED_PICKUPS))
        if settings is None:
            return Grid.balanced(lats, lons, partitions)
        pickups = list(zip(lats, lons, strict=True))
        check_all_named(settings, pickups)
        # These are read only for a city that the sample has missed.
        orders = (trip.order for trip in self.trace.trips())
        check_all_used(settings, chain(pickups, ((each.pickup_lat, each.pickup_lon) for each in orders)))
        return grid_for(settings, partitions, pickups)

    def with_added_cars(self, count: int, seed: int = 0) -> "Workload":
        """With `count` more cars like the present ones, or with fewer if it is negative. `seed` draws them.

        Raises `InputError` if no car would be left, or if there are neither `drivers` nor a `fleet`.
        """
        if not count:
            return self
        if self.drivers is not None:
            return replace(self, drivers=resized_shifts(self.drivers, count, seed))
        if self.fleet is None:
            raise InputError("--add-cars changes a fleet, so it needs --drivers FILE or --fleet N")
        return replace(self, fleet=resized_fleet(self.fleet, count))

    def in_memory(self) -> "Workload":
        """A copy that needs no file, and so can be sent to another process."""
        trace = Trace.of(self.trace.trips())
        trace.earlier_dropoffs = self.trace.earlier_dropoffs
        return replace(self, trace=trace)

    def notes(self) -> list[str]:
        """What was dropped or assumed in reading the files, for the user."""
        reports = [report for report in (self.trace.report, self.drivers_report) if report]
        return [line for r in reports for line in ([r.summary()] if r.dropped else []) + r.notes]


def open_workload(
    path: Paths,
    options: TraceOptions,
    fleet: FleetOptions,
    settings: Settings,
    progress: Callable[[float], None] | None = None,
) -> Workload:
    """Read a trace, and the drivers file if there is one."""
    trace = open_trace(path, options, settings, progress)
    drivers, report = None, None
    if fleet.drivers is not None:
        drivers, report = read_drivers_with_report(Path(fleet.drivers), options, trace)
    others = (Path(name) for name in (fleet.world_traffic, options.zones, options.dropped) if name)
    inputs = (*trace.report.files, *(report.files if report else ()), *others)
    mishaps = fleet.rates()
    if mishaps is None and any(city.has_own_world for city in open_cities(settings.cities)):
        mishaps = Mishaps.parse("none")
    return Workload(
        trace,
        drivers,
        fleet.size,
        fleet.roam or fleet.to_ranks,
        fleet.report_every_s,
        report,
        inputs,
        mishaps,
        fleet.to_ranks,
    ).with_added_cars(fleet.add_cars, settings.seed)
