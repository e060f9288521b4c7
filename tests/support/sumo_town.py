"""A small town in the real SUMO: a grid of 4 by 4 junctions, 150 m apart, with two-way streets and signals."""

import math
import subprocess
from pathlib import Path

import numpy as np
import sumo

from hailgrid.model import Order
from hailgrid_replay.reading.traces import Trace, Trip
from hailgrid_replay.reading.workload import Workload

START = 1_750_000_000.0
SIDE_M = 450


def generate(path, *flags):
    grid = ("--grid", "--grid.number=4", "--grid.length=150", "--tls.set=B1,C2", "--tls.cycle.time=40")
    program = Path(sumo.SUMO_HOME, "bin", "netgenerate")
    subprocess.run([program, *grid, *flags, "-o", path], check=True, capture_output=True)
    return path


def point(east_m, north_m):
    """A net with no projection has its corner at 1° N, 1° E."""
    return 1 + north_m / 111_195, 1 + east_m / (111_195 * math.cos(math.radians(1)))


def order(name, after_s, pickup, dropoff, **terms):
    return Order(name, START + after_s, *point(*pickup), *point(*dropoff), **terms)


def random_orders(count, duration_s, seed=0):
    random = np.random.default_rng(seed)
    times, ends = random.uniform(0, duration_s, count).round(1), random.uniform(0, SIDE_M, (count, 2, 2))
    return [
        order(f"o{n}", time, *pair)
        for n, (time, pair) in enumerate(zip(times.tolist(), ends.tolist(), strict=True))
    ]


def workload(orders, fleet):
    return Workload(Trace.of(each if isinstance(each, Trip) else Trip(each) for each in orders), fleet=fleet)
