"""What a whole trace shows of how it was read: notes for the user, and guesses that cannot be right."""

import re
from collections.abc import Sequence

import numpy as np

from hailgrid.errors import InputError
from hailgrid_replay.reading.tables import TableFile
from hailgrid_replay.reading.tables.names import matching
from hailgrid_replay.reading.trace_options import TraceOptions
from hailgrid_replay.reading.traces.cities import Crowd, cities_note, in_mainland_china
from hailgrid_replay.reading.traces.cleaning import Cleaner
from hailgrid_replay.reading.traces.layouts import CHICAGO
from hailgrid_replay.reading.traces.local_time import DAY_S, moment
from hailgrid_replay.reading.traces.places import TraceCity
from hailgrid_replay.reading.traces.report import Numbers
from hailgrid_replay.reading.traces.time_columns import TimeColumns

_COARSE_STEPS_S = (3600, 1800, 900, 600, 300, 60)
_CITY_NAMES = ("city", "city_name", "pickup_city", "start_city", "origin_city", "market", "town", "region")


class TimeChecks:
    """Watches one file's times, block by block."""

    def __init__(self, cleaner: Cleaner, options: TraceOptions) -> None:
        self._cleaner, self._options = cleaner, options
        self._first: Numbers | None = None
        self._clocks: set[float] = set()
        self._count = 0

    def add(self, times: Numbers) -> None:
        """Take the times of a block's orders, in order."""
        self._count += len(times)
        if self._first is None and len(times):
            self._first = times[:: len(times) // 5000 + 1].copy()
        if len(self._clocks) <= 2 and len(times):
            self._clocks.update(np.unique(times[:: len(times) // 5000 + 1] % DAY_S)[:3].tolist())

    def notes(self) -> list[str]:
        """Raises `InputError` if a guessed column leaves every order at midnight, or in 1970."""
        return self._of_clocks() + (self._of_days() if self._cleaner.times.saw_bare_clocks else [])

    def _of_days(self) -> list[str]:
        file, column = self._cleaner.file, self._cleaner.layout.columns["time"]
        days = [name for name in file.columns if re.search("(^|_)(week)?day(_|$)|date$", name)]
        sample = file.sample(days or file.columns[:1])
        return [
            f"{name} varies, and was not used. If it is the day, give --columns time={name}+{column}"
            for name in days
            if sample.text(name).n_unique() > 1 and name != column
        ][:1]

    def _of_clocks(self) -> list[str]:
        cleaner, options, times = self._cleaner, self._options, self._first
        layout, zone = cleaner.layout, cleaner.times.zone
        if times is None:
            return []
        guessed = not layout.own and "time" not in layout.given and "node" not in layout.id_kinds
        if guessed and times[len(times) // 2] < 365 * DAY_S and not options.time_unit:
            raise InputError(
                f"{self._example()} leaves the orders in {moment(times[len(times) // 2], zone).year}. Name another "
                "column, or add one of dates, with --columns time=DATE+CLOCK; or give --time-unit s to take it so"
            )
        at_midnight = len(self._clocks) <= 2 and (
            cleaner.times.written_clocks == {0}
            or all(
                time % DAY_S == 0 or f"{moment(time, zone):%H%M%S}" == "000000" for time in np.unique(times)
            )
        )
        if (
            at_midnight
            and times[0] > DAY_S
            and (self._count > 1 or cleaner.times.no_clock.any())
            and not layout.own
        ):
            problem = self._midnight()
            if guessed and (layout.city is None or cleaner.times.no_clock.any()):
                raise InputError(f"{problem}. To take it as it is: --columns time={layout.columns['time']}")
            return [f"{problem}."]
        if len(times) < 30 or options.spread_s or layout.own:
            return []
        if step_s := next((step_s for step_s in _COARSE_STEPS_S if not (times % step_s).any()), None):
            step_s = min(step_s, 900) if layout.city is CHICAGO else step_s
            return [f"Times look rounded to {step_s} s; --spread {step_s} spreads them out."]
        return []

    def _example(self) -> str:
        file, names = self._cleaner.file, self._cleaner.layout.columns_of("time")
        sample = file.sample(names)
        return f"{file.name}: {'+'.join(names)}, such as {sample.shown(int(sample.empty(names[0]).argmin()), names)},"

    def _midnight(self) -> str:
        file, (day, *_) = self._cleaner.file, self._cleaner.layout.columns_of("time")
        clocks = TimeColumns(file, file.columns, file.columns).clocks() or ["CLOCK"]
        flags = " or ".join(f"--columns time={day}+{clock}" for clock in clocks[:4])
        return f"{self._example()} leaves every order at midnight. Add the column of its clock with {flags}"


def place_notes(
    area: TraceCity, cleaners: Sequence[Cleaner], first_rows: Sequence[int], options: TraceOptions
) -> list[str]:
    """Of several cities, and of the coordinate system."""
    notes = []
    if options.near is None and len(cities := area.cities()) > 1:
        names = [_name_of(city, [cleaner.file for cleaner in cleaners], first_rows) for city in cities[:12]]
        names = names if len(set(names)) == len(names) else [""] * len(names)
        notes.append(cities_note(cities, names, kept_all=not area.drop_far))
    for cleaner in cleaners:
        points = cleaner.points
        if not points.crs.is_wgs84 and points.first and area.centre:
            centre = f"{area.centre[0]:.2f},{area.centre[1]:.2f}"
            notes.append(f"Points were converted from {points.crs.name[:60]}, and lie around {centre}.")
    if options.crs is None and area.centre and in_mainland_china(*area.centre):
        notes.append(
            "Points in China are often GCJ-02, some 500 m off the roads; if so, give --crs gcj-02 "
            "(or bd-09, for Baidu's). --crs wgs84 says that they are not."
        )
    return notes


def _name_of(city: Crowd, files: Sequence[TableFile], first_rows: Sequence[int]) -> str:
    """What the file itself calls a city, if it has a column for that."""
    index = int(np.searchsorted(first_rows, city.row, side="right")) - 1
    row, columns = city.row - first_rows[index], matching(files[index].columns, _CITY_NAMES)[:1]
    for block in files[index].blocks(columns) if columns else ():
        if row < len(block):
            return str(block.text(columns[0])[row] or "")[:40]
        row -= len(block)
    return ""
