"""A generated month of trips, in the TLC's layouts, read by Hailgrid and by Polars.

Each reader runs in a process of its own, which reports its CPU time, wall time and peak memory. Polars reads
the same columns, with times parsed, into one frame. Hailgrid also checks every row, converts the times
to UTC, and sorts the orders through a temporary file.
"""

import multiprocessing
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from benchmarks import peak_gb, run_script
from hailgrid_replay.reading.traces import TraceOptions, open_trace

TIMES = ["tpep_pickup_datetime", "tpep_dropoff_datetime"]
POINTS = ["pickup_longitude", "pickup_latitude", "dropoff_longitude", "dropoff_latitude"]
ZONES = ["PULocationID", "DOLocationID"]
MONTH_START_S, MONTH_S = 1_425_168_000, 31 * 86_400  # March 2015, in which the clocks go forward.
PART_ROWS = 500_000


def trips(random: np.random.Generator, count: int, *, zones: bool) -> pl.DataFrame:
    """Rows in no order of time, as in the published CSV files; one in sixty has no position."""
    start = MONTH_START_S + random.integers(0, MONTH_S, count)
    located = random.random(count) > 1 / 60
    fare = random.integers(5, 80, count) / 2
    if zones:
        places = {name: np.where(located, random.integers(1, 264, count), 264) for name in ZONES}
    else:
        centres = {name: 40.75 if "lat" in name else -73.98 for name in POINTS}
        places = {
            name: (random.normal(centre, 0.03, count) * located).astype(np.float32).astype(np.float64)
            for name, centre in centres.items()
        }
    moments = (start, start + random.integers(60, 2400, count))
    return pl.DataFrame(
        {
            "VendorID": random.integers(1, 3, count),
            **{name: (at * 10**6).astype("datetime64[us]") for name, at in zip(TIMES, moments, strict=True)},
            "passenger_count": random.integers(1, 7, count),
            "trip_distance": (fare / 4).round(2),
            "RateCodeID": 1,
            "store_and_fwd_flag": "N",
            **places,
            "payment_type": random.integers(1, 3, count),
            "fare_amount": fare,
            **dict.fromkeys(("extra", "mta_tax", "tip_amount", "tolls_amount", "improvement_surcharge"), 0.5),
            "total_amount": fare + 2.5,
        }
    )


def write_month(path: Path, rows: int) -> None:
    """CSV has coordinates, as until 2016; Parquet has zone ids, as since."""
    random = np.random.default_rng(0)
    counts = [min(PART_ROWS, rows - start) for start in range(0, rows, PART_ROWS)]
    if path.suffix == ".parquet":
        pl.concat(trips(random, count, zones=True) for count in counts).write_parquet(
            path, row_group_size=2**20
        )
        centroids = {"lat": random.normal(40.75, 0.05, 263), "lon": random.normal(-73.95, 0.05, 263)}
        pl.DataFrame({"LocationID": range(1, 264), **centroids}).write_csv(path.with_name("zones.csv"))
        return
    with path.open("wb") as file:
        for index, count in enumerate(counts):
            part = trips(random, count, zones=False)
            part.write_csv(file, include_header=index == 0, datetime_format="%Y-%m-%d %H:%M:%S")


def read(reader: str, path: Path) -> dict[str, dict[str, float]]:
    """Run one reader, and take its measure after each step."""
    cpu_s, wall_s = time.process_time(), time.perf_counter()

    def measure() -> dict[str, float]:
        return {
            "cpu_s": time.process_time() - cpu_s,
            "wall_s": time.perf_counter() - wall_s,
            "mb": 1000 * peak_gb(),
        }

    if reader == "polars":
        if path.suffix == ".csv":
            # Naming the format is several times faster than letting the CSV reader parse the times.
            times = pl.col(TIMES).str.to_datetime("%Y-%m-%d %H:%M:%S", cache=False)
            pl.scan_csv(path).select(times, *POINTS, "fare_amount").collect()
        else:
            pl.read_parquet(path, columns=[*TIMES, *ZONES, "fare_amount"])
        return {"Polars": measure()}
    trace = open_trace(path, TraceOptions(zones=str(path.with_name("zones.csv"))))
    opened = measure()
    if sum(map(len, trace.frames())) != trace.count:
        raise AssertionError("the orders streamed are not those counted")
    return {"read and checked": opened, "and streamed in order": measure()}


def apart(function: Callable[..., Any], *arguments: object) -> Any:
    """Call a function in a new process, so that no step inherits another's peak memory."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def main(rows: int = 12_000_000) -> None:
    print("Targets: under 1,000 MB, and read within 2 times Polars' time.")
    for name in ("month.csv", "month.parquet"):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, name)
            apart(write_month, path, rows)
            print(f"{name}: {rows:,} rows, {path.stat().st_size / 1e6:,.0f} MB")
            steps = apart(read, "polars", path) | apart(read, "own", path)
        for step, found in steps.items():
            cpu, wall = (
                f"{found[key]:6.2f} s ({found[key] / steps['Polars'][key]:.2f}x)"
                for key in ("cpu_s", "wall_s")
            )
            print(f"  {step:22} CPU {cpu}  wall {wall}  peak {found['mb']:6,.0f} MB")


if __name__ == "__main__":
    run_script(main)
