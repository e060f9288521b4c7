"""Trips from GPS fixes that say whether the car is occupied. Each is the order of the row at which it starts."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from hailgrid_replay.reading.crs import distances_km
from hailgrid_replay.reading.tables import Table
from hailgrid_replay.reading.tables.conditions import meeting
from hailgrid_replay.reading.traces.cleaning import Cleaner, Common
from hailgrid_replay.reading.traces.column_names import ORDER_COLUMNS
from hailgrid_replay.reading.traces.durations import LONGEST_TRIP_S
from hailgrid_replay.reading.traces.fares import Fares
from hailgrid_replay.reading.traces.fields import read_occupied, read_time
from hailgrid_replay.reading.traces.store import SortedBlocks

FLICKER_S = 30
"""A car that is vacant for no longer than this has the same rider."""
SHORTEST_TRIP_S = 60
FASTEST_KMH = 200

_AT_END = ("time", "lat", "lon")


class FixCleaner(Cleaner):
    """Turns one file's blocks into frames of fixes, sorted by `vehicle`, which is a number made of its id."""

    def clean(self, block: Table) -> pl.DataFrame:
        first_row, block = self._begin(block)
        columns, sieve = self.layout.columns, self.sieve
        lats, lons = self.points.of_fields(block, columns, "")
        if not self._located:
            self._locate(block, lats, lons)
        times = read_time(block, sieve, self.times, "time", columns["time"], needed=True)
        sieve.drop_missing(lats + lons, names := self.layout.columns_of("lat", "lon", "point"), "position")
        self._area.check(sieve, lats, lons, names, start=True)
        if self.layout.says:
            occupied = meeting(block, self.layout.says).astype(np.float64)
        else:
            occupied = read_occupied(block, columns["occupied"])
            sieve.drop_missing(occupied, [columns["occupied"]], "occupied flag")
        if "vehicle_id" in columns:
            ids = block.ids(columns["vehicle_id"])
            sieve.drop(ids.is_null().to_numpy(), "no vehicle_id")
        else:
            ids = pl.repeat(str(self.file.name), len(block), eager=True)
        fixes = pl.DataFrame(
            {"time": times, "lat": lats, "lon": lons, "occupied": occupied == 1}
            | {"vehicle": (ids.hash().to_numpy() >> 11).astype(np.float64)}
        )
        fixes = fixes.with_row_index("row", first_row).cast({"row": pl.Int64}).filter(sieve.kept())
        self.orders += len(fixes)
        return fixes.sort("vehicle")


class FixStore:
    """Gathers the fixes of all files, in any order, and then finds the trips of one batch of vehicles at a time."""

    def __init__(self, common: Common) -> None:
        self.fixes = SortedBlocks("vehicle")
        self._common, self._fares = common, Fares(common.settings)
        self._vehicles = 0

    def trips(self) -> Iterator[pl.DataFrame]:
        """Frames of orders, each in time order. Every other fix is dropped, with its reason."""
        sieve = self._common.sieve
        for batch in self.fixes.merged(-np.inf, np.inf):
            self._vehicles += batch["vehicle"].n_unique()
            fixes = judge_fixes(batch, self._common.options.max_gap_s)
            for (reason,), dropped in fixes.select("row", "reason").drop_nulls().group_by("reason"):
                sieve.drop_rows(dropped["row"].to_numpy(), reason)
            starts = fixes.filter(pl.col("reason").is_null()).sort("time", "row")
            starts = starts.rename({"lat": "pickup_lat", "lon": "pickup_lon"})
            values = {name: starts[name].to_numpy() for name in (*ORDER_COLUMNS[1:], "dropoff_time")}
            km = distances_km(*(values[name] for name in ORDER_COLUMNS[2:]))
            possible = km * 3600 <= FASTEST_KMH * (values["dropoff_time"] - values["time"])
            sieve.drop_rows(starts["row"].to_numpy()[~possible], f"trip at over {FASTEST_KMH} km/h")
            values["price"] = np.full(len(starts), np.nan)
            self._fares.fill(values, possible)
            yield pl.DataFrame({"row": starts["row"]} | values).filter(possible)

    def notes(self, by_file: bool) -> list[str]:
        """What was concluded. `by_file` says that a file had no column of vehicles."""
        whose = " Each file is one vehicle's; --columns vehicle_id=NAME names a column." * by_file
        return [
            f"The rows are GPS fixes of {self._vehicles:,} vehicle{'s' * (self._vehicles != 1)}. A trip runs "
            f"from the fix at which a car turns occupied to the one at which it turns vacant.{whose}",
            *self._fares.notes(),
        ]


def judge_fixes(fixes: pl.DataFrame, max_gap_s: float) -> pl.DataFrame:
    """Each fix with the `reason` why it starts no trip or, if it does start one, with that trip's drop-off."""
    time, occupied, vehicle = pl.col("time"), pl.col("occupied"), pl.col("vehicle")
    fixes = fixes.sort("vehicle", "time", "row")
    again = fixes.select(((vehicle == vehicle.shift()) & (time == time.shift())).fill_null(False)).to_series()
    repeats = fixes.filter(again).select("row", reason=pl.lit("repeated fix"))
    fixes = _with_spells(fixes.filter(~again))
    flicker = ~occupied & ~pl.col("opens") & (pl.col("dropoff_time") - pl.col("began") <= FLICKER_S)
    fixes = _with_spells(fixes.with_columns(occupied | flicker.fill_null(False)))
    duration_s = pl.col("dropoff_time") - time
    reason = (
        pl.when(~occupied).then(pl.lit("fix of a vacant car"))
        .when(time > pl.col("began")).then(pl.lit("later fix of a trip"))
        .when("opens").then(pl.lit("trip under way at the car's first fix"))
        .when(duration_s.is_null()).then(pl.lit("trip under way at the car's last fix"))
        .when(pl.col("gap_s") > max_gap_s).then(pl.lit(f"trip with no fix for over --max-gap {max_gap_s:g}"))
        .when(duration_s <= SHORTEST_TRIP_S).then(pl.lit(f"occupied for {SHORTEST_TRIP_S} s or less"))
        .when(duration_s > LONGEST_TRIP_S).then(pl.lit(f"occupied for over {LONGEST_TRIP_S // 3600} hours"))
    )  # fmt: skip
    return pl.concat([fixes.with_columns(reason=reason), repeats], how="diagonal")


def _with_spells(fixes: pl.DataFrame) -> pl.DataFrame:
    """With the facts of each fix's spell: the run of a vehicle's fixes that have the same flag.

    It `began` at its first fix, `opens` the vehicle's track or not, and ends at the next spell's first fix.
    `gap_s` is its longest silence, from the fix before it to that end.
    """
    time = pl.col("time")
    is_new = (pl.col("vehicle") != pl.col("vehicle").shift()).fill_null(True)
    step_s = pl.when(~is_new).then(time.diff())
    fixes = fixes.with_columns(
        spell=(is_new | (pl.col("occupied") != pl.col("occupied").shift())).cum_sum() - 1,
        opens=is_new,
        gap_s=pl.max_horizontal(step_s, step_s.shift(-1)),
    )
    spells = fixes.group_by("spell", maintain_order=True).agg(
        pl.first("opens", "time", "lat", "lon"), pl.max("gap_s")
    )
    ends = (pl.when(~pl.col("opens")).then(name).shift(-1).alias(f"dropoff_{name}") for name in _AT_END)
    return fixes.with_columns(spells.select("opens", "gap_s", *ends, began=time)[fixes["spell"]])
