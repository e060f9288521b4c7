"""Pooling beside Alonso-Mora et al. (PNAS 2017, supplement, Table II), on their terms.

Manhattan's streets have their mean times. A rider waits at most 300 s, and arrives at most 600 s later than by an
immediate direct ride. Our day has fewer trips than theirs, so each fleet is smaller by as much. Each stop is moved to
its nearest junction unless `--at-kerbs` is given, since a stop along a one-way street often costs a drive round the
block. Arguments that this program does not know are passed on to `simulate`.
"""

import argparse
import json
import math
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import polars as pl
from msgspec.structs import replace
from scipy.spatial import KDTree

from benchmarks import existing
from benchmarks.manhattan import DATA, manhattan_trips
from hailgrid.model import Order
from hailgrid.settings import Settings
from hailgrid.travel import open_travel
from hailgrid_replay.reading.roads import with_built_roads
from hailgrid_replay.reading.traces import Trace, Trip

HAILGRID = [sys.executable, "-m", "hailgrid_ops"]
ROADS = DATA / "roads" / "manhattan-timed"
FLAGS = "--policy pool-least-delay --reassign --reposition --max-wait 300 --max-detour 100"
MAX_DELAY_S = 600.0


class Row(NamedTuple):
    """Our fleet, and the published figures for theirs."""

    cars: int
    seats: int
    served: float
    wait_s: float
    on_board_s: float


ROWS = {
    "3000x4": Row(2275, 4, 0.970, 137, 113),
    "2000x4": Row(1517, 4, 0.911, 153, 152),
    "1000x4": Row(758, 4, 0.581, 177, 189),
    "3000x1": Row(2275, 1, 0.734, 196, 0),
}


def at_junctions(orders: Iterable[Order]) -> Iterator[Order]:
    """The orders, with each end moved to the nearest node of the roads."""
    nodes = pl.read_csv(ROADS / "nodes.csv").select("lat", "lon").to_numpy()
    east = math.cos(math.radians(nodes[:, 0].mean()))
    tree = KDTree(nodes * (1, east))
    for order in orders:
        ends = (order.pickup_lat, order.pickup_lon * east), (order.dropoff_lat, order.dropoff_lon * east)
        (lat, lon), (to_lat, to_lon) = nodes[tree.query(ends)[1]].tolist()
        yield replace(order, pickup_lat=lat, pickup_lon=lon, dropoff_lat=to_lat, dropoff_lon=to_lon)


def write_orders(path: Path, start: str | None, end: str | None, *, at_kerbs: bool) -> dict[str, float]:
    """Write the orders, each for one seat and with its `dropoff_by`. Returns their direct rides' seconds by id."""
    travel = open_travel(with_built_roads(Settings(roads=str(existing(ROADS)))))
    trips, direct_s = [], {}
    orders = [trip.order for trip in manhattan_trips(start, end, ROADS)]
    for order in orders if at_kerbs else at_junctions(orders):
        ride_s = travel.seconds(order.pickup_lat, order.pickup_lon, order.dropoff_lat, order.dropoff_lon)
        direct_s[order.order_id] = ride_s
        trips.append(Trip(replace(order, seats=1, dropoff_by=order.time + ride_s + MAX_DELAY_S)))
    Trace.of(trips).export(path)
    return direct_s


def delay_on_board_s(run: Path, direct_s: dict[str, float]) -> float:
    """How much longer than direct the served orders' rides were, on average."""
    outcomes = pl.read_csv(run / "outcomes.csv", infer_schema=False).filter(status="assigned")
    rides = outcomes.select("order_id", pl.col("dropoff_at").cast(float) - pl.col("pickup_at").cast(float))
    return float(sum(ride_s - direct_s[order_id] for order_id, ride_s in rides.iter_rows()) / len(rides))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=[*ROWS], help="their cars and seats")
    parser.add_argument("--from", dest="start", help="a clock time, for part of the day")
    parser.add_argument("--to", dest="end")
    parser.add_argument("--at-kerbs", action="store_true", help="stop where the trips were recorded")
    parser.add_argument("--out", type=Path, help="keep the orders and the runs' files here")
    arguments, more_flags = parser.parse_known_args()
    failed = []
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.out or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        orders = folder / "orders.csv"
        direct_s = write_orders(orders, arguments.start, arguments.end, at_kerbs=arguments.at_kerbs)
        for name in arguments.rows:
            row, run = ROWS[name], folder / name
            flags = [*FLAGS.split(), "--fleet", str(row.cars), "--seats", str(row.seats), *more_flags]
            command = [*HAILGRID, "simulate", str(orders), "--roads", str(ROADS), *flags, "--out", str(run)]
            subprocess.run(command, check=True)
            summary = json.loads((run / "summary.json").read_text())
            print(
                f"\n{row.cars:,} cars of {row.seats} seats, {summary['orders']:,} orders\n"
                f"served          {summary['served_share']:7.2%}; published {row.served:.1%}\n"
                f"mean wait       {summary['wait_s']['mean']:5.1f} s; published {row.wait_s} s\n"
                f"delay on board  {delay_on_board_s(run, direct_s):5.1f} s; published {row.on_board_s} s\n",
                flush=True,
            )
            if subprocess.run([*HAILGRID, "audit", str(run)]).returncode:
                failed.append(name)
    if failed:
        raise SystemExit(f"the audit failed for {', '.join(failed)}")


if __name__ == "__main__":
    main()
