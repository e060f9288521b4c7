"""Shifts from a log of what drivers reported: a dump of the drivers or the fleet topic, or plain positions."""

from typing import get_args

import polars as pl

from hailgrid.model import DriverEvent
from hailgrid_replay.reading.tables import Table
from hailgrid_replay.reading.traces.column_names import OPTIONAL_DRIVER_COLUMNS
from hailgrid_replay.reading.traces.report import Sieve

EVENT_TYPES = [*(kind.__struct_config__.tag for kind in get_args(DriverEvent)), "driver"]
"""Those of the drivers topic, and that of the fleet topic's records."""
OFTEN_S = 300
"""Rows of one driver that usually come within this time of each other are its positions, and not its shifts."""


def read_kinds(block: Table, columns: dict[str, str], sieve: Sieve) -> pl.Series:
    """`online`, `position` or `offline` for each row. Rows of any other event are dropped."""
    kinds = block.text(columns["type"]).str.to_lowercase().fill_null("")
    if "state" in columns:
        states = block.text(columns["state"]).replace_strict({"offline": "offline"}, default="online")
        kinds = states.zip_with(kinds == "driver", kinds)
    others = ~kinds.is_in(["online", "position", "offline"]).to_numpy()
    sieve.drop(others, "event that neither starts nor ends a shift", [columns["type"]])
    return kinds


def are_positions(rows: pl.DataFrame) -> bool:
    """Whether rows that state no end are mostly the same drivers again, moments later."""
    if not {"end_time", "max_trips", "dest_lat"}.isdisjoint(rows.columns):
        return False
    steps_s = rows.sort("time").select(pl.col("time").diff().over("driver_id")).to_series()
    return bool(steps_s.is_between(0, OFTEN_S, closed="right").sum() * 2 > len(rows))


def shifts_of_events(events: pl.DataFrame, max_gap_s: float, sieve: Sieve) -> pl.DataFrame:
    """The events that start a shift, each with its `end_time`. The others are dropped, with their reasons.

    A shift starts at `online`, or at a position after silence. It ends at `offline`, at the `end_time` of its last
    `online`, or where the driver's positions stop for over `max_gap_s`.
    """
    kind, time, end_time = pl.col("kind"), pl.col("time"), pl.col("end_time")
    if "end_time" not in events.columns:
        events = events.with_columns(end_time=pl.lit(None, pl.Float64))
    last_time = events["time"].max()
    events = events.sort("driver_id", "time", "row")

    def before(values: pl.Expr) -> pl.Expr:
        return values.shift().forward_fill().over("driver_id")

    def as_last_stated(values: pl.Expr) -> pl.Expr:
        return before(pl.when(kind != "position").then(values))

    is_off = as_last_stated(kind == "offline").fill_null(False)
    is_over = (as_last_stated(end_time.fill_null(float("inf"))) < time).fill_null(False)
    is_spent = as_last_stated(pl.col("max_trips").is_not_null()) if "max_trips" in events.columns else False
    was_silent = before(time).is_null() | (before(kind) == "position") & (time - before(time) > max_gap_s)
    starts = (
        pl.when(kind == "online").then(was_silent | is_off | is_over | is_spent)
        .otherwise((kind == "position") & was_silent & ~is_off & ~is_over)
    ).fill_null(False)  # fmt: skip
    events = events.with_columns(starts=starts).with_columns(
        shift=(pl.col("starts") | was_silent).cum_sum().over("driver_id")
    )
    for (name,), dropped in events.filter(~pl.col("starts")).group_by("kind"):
        reason = {"online": "online again within a shift", "offline": "offline, which ends a shift"}
        sieve.drop_rows(dropped["row"].to_numpy(), reason.get(name, "position that starts no shift"))
    # A position has the terms of the last `online`, so that a shift keeps them when it resumes after silence.
    stated = (
        pl.when(kind == "online").then("index").forward_fill().over("driver_id").fill_null(pl.col("index"))
    )
    terms = [name for name in OPTIONAL_DRIVER_COLUMNS if name in events.columns]
    events = events.with_row_index().with_columns(pl.col(terms).gather(stated))
    falls_silent = (kind.last() == "position") & (pl.lit(last_time) - time.last() > max_gap_s)
    end = pl.min_horizontal(
        time.filter(kind == "offline").first(), end_time.last(), pl.when(falls_silent).then(time.last())
    )
    return events.with_columns(end_time=end.over("driver_id", "shift")).filter("starts")
