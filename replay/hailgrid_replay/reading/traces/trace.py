"""A trace: orders in time order, with what only a replay may know of them."""

from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, tzinfo
from itertools import repeat, takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from hailgrid.model import Order
from hailgrid.model.via import parse_via, via_text
from hailgrid_replay.reading.tables import write_csv
from hailgrid_replay.reading.traces.column_names import (
    FLAGS,
    LISTS,
    OPTIONAL_COLUMNS,
    ORDER_COLUMNS,
    WHOLE_NUMBERS,
)
from hailgrid_replay.reading.traces.nodes import NodePoints
from hailgrid_replay.reading.traces.report import Numbers, Report

_ORDER_FIELDS = tuple(takewhile({*ORDER_COLUMNS, *OPTIONAL_COLUMNS}.__contains__, Order.__struct_fields__))
"""The first of `Order`'s arguments, which are those that a file may give."""
_TRIPS_AT_ONCE = 10_000


class Trip(NamedTuple):
    """An order, when its rider gives up if still unassigned, and when the recorded trip ended."""

    order: Order
    cancel_time: float | None = None
    dropoff_time: float | None = None

    @property
    def driven(self) -> bool:
        """False if the trace says that the order was cancelled or found no driver, so that no car went there."""
        return not isinstance(self, _UndrivenTrip)


class _UndrivenTrip(Trip):
    """A class and not a field, because programs unpack a trip into three."""

    __slots__ = ()


class Trace:
    """Orders in time order, from `start` to `end`, that can be read any number of times. `open_trace` makes one."""

    def __init__(
        self,
        frames: Callable[[], Iterable[pl.DataFrame]],
        report: Report,
        start: float,
        end: float,
        timezone: tzinfo = UTC,
    ) -> None:
        self._frames = frames
        self.report = report
        self.count = report.orders
        self.start, self.end = start, end
        self.timezone = timezone
        self.earlier_dropoffs: list[tuple[float, float, float]] = []
        """The time, latitude and longitude at which each trip that was under way at `--from` ended."""
        self.centre: tuple[float, float] | None = None
        """The middle of the city that its file was found to be of."""
        self._nodes: NodePoints | None = None

    @staticmethod
    def of(trips: Iterable[Trip], format: str = "generated") -> "Trace":
        """A trace of `trips` that are in memory, in any order. `format` names their source in the report."""
        return _ListedTrace(sorted(trips, key=lambda trip: trip.order.time), format)

    def frames(self) -> Iterator[pl.DataFrame]:
        """The orders in time order, a batch at a time, in the columns of an orders file."""
        return iter(self._frames())

    def trips(self) -> Iterator[Trip]:
        """The trips by time; those of one instant stay in the file's order."""
        for frame in self.frames():
            for part in frame.iter_slices(_TRIPS_AT_ONCE):
                orders = map(Order, *(_values(part, name) for name in _ORDER_FIELDS))
                trips = map(Trip, orders, _values(part, "cancel_time"), _values(part, "dropoff_time"))
                if "driven" not in part.columns:
                    yield from trips
                    continue
                for trip, driven in zip(trips, part["driven"], strict=True):
                    yield _UndrivenTrip(*trip) if driven == 0 else trip

    def sample_pickups(self, count: int) -> tuple[Numbers, Numbers]:
        """Latitudes and longitudes of at most `count` pickups, evenly spaced through the trace."""
        return self._sample(count, "pickup_lat", "pickup_lon")

    def sample_dropoffs(self, count: int) -> tuple[Numbers, Numbers]:
        """The same for drop-offs."""
        return self._sample(count, "dropoff_lat", "dropoff_lon")

    def _sample(self, count: int, *columns: str) -> tuple[Numbers, Numbers]:
        count = min(count, self.count)
        chosen = np.arange(count) * self.count // max(count, 1)
        points, first = [np.empty((0, 2))], 0
        for frame in self.frames():
            rows = chosen[(chosen >= first) & (chosen < first + len(frame))] - first
            points.append(frame.select(columns)[rows].to_numpy())
            first += len(frame)
        lats, lons = np.concatenate(points).T.copy()
        return lats, lons

    def export(self, path: Path) -> None:
        """Write the orders as the product's own orders file."""
        present = next((frame.columns for frame in self.frames()), [])
        header = [*ORDER_COLUMNS, *(name for name in OPTIONAL_COLUMNS if name in present)]
        times = pl.col(name for name in header if name.endswith(("time", "_by", "_after")))
        rows = (
            row
            for frame in self.frames()
            for row in frame.select(header)
            .with_columns(
                times.cast(pl.String).str.strip_suffix(".0"), pl.col(pl.List(pl.String)).list.join("|")
            )
            .iter_rows()
        )
        write_csv(path, header, rows)


class _ListedTrace(Trace):
    def __init__(self, trips: list[Trip], format: str) -> None:
        start, end = (trips[0].order.time, trips[-1].order.time) if trips else (0.0, 0.0)
        super().__init__(self._frame, Report(format, len(trips), len(trips)), start, end)
        self._trips = trips

    def trips(self) -> Iterator[Trip]:
        return iter(self._trips)

    def _frame(self) -> list[pl.DataFrame]:
        columns = {name: [getattr(trip.order, name) for trip in self._trips] for name in _ORDER_FIELDS}
        columns |= {name: [getattr(trip, name) for trip in self._trips] for name in Trip._fields[1:]}
        if not all(trip.driven for trip in self._trips):
            columns["driven"] = [float(trip.driven) for trip in self._trips]
        columns["via"] = [[*map(via_text, via)] for via in columns["via"]]
        types: dict[str, pl.DataType] = dict.fromkeys(columns, pl.Float64()) | {
            "order_id": pl.String(),
            "seats": pl.Int64(),
            "priority": pl.Int64(),
        }
        types |= dict.fromkeys((*LISTS, "via"), pl.List(pl.String))
        return [pl.DataFrame(columns, schema=types, strict=False)]


def _values(frame: pl.DataFrame, name: str) -> Iterable[Any]:
    if name in FLAGS:
        return map(bool, frame[name].to_list()) if name in frame.columns else repeat(False)
    if name == "via":
        return map(parse_via, frame[name].to_list()) if name in frame.columns else repeat(())
    if name in LISTS:
        return map(tuple, frame[name].to_list()) if name in frame.columns else repeat(())
    return frame[name].to_list() if name in frame.columns else repeat(WHOLE_NUMBERS.get(name))
