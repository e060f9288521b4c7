"""`--add-cars`."""

import csv
from collections import Counter

import pytest
from click.testing import CliRunner
from msgspec.structs import replace

from hailgrid.errors import InputError
from hailgrid.model import Online
from hailgrid_ops.cli import hailgrid
from hailgrid_replay.reading.added_cars import resized_shifts
from tests.support.runs import town

SHIFTS = [
    Online("van", 0, 1.0, 2.0, end_time=50, seats=6, tags=("wheelchair",)),
    Online("added1", 10, 1.1, 2.0),
    Online("night", 20, 1.2, 2.0, end_time=90),
    Online("van", 60, 1.3, 2.0, end_time=99, seats=6, tags=("wheelchair",)),
]


def kinds(shifts):
    """How many drivers work each list of shifts."""
    ids = {shift.driver_id for shift in shifts}
    return Counter(repr([replace(s, driver_id="") for s in shifts if s.driver_id == id]) for id in ids)


def test_added_cars_copy_whole_drivers_evenly_under_new_ids():
    tripled = resized_shifts(SHIFTS, 6, seed=0)
    assert kinds(tripled) == dict.fromkeys(kinds(SHIFTS), 3)
    assert [shift.time for shift in tripled] == sorted(shift.time for shift in tripled)
    assert all(shift in tripled for shift in resized_shifts(SHIFTS, 2, seed=0))


def test_the_seed_draws_who_leaves_with_all_its_shifts():
    left = [kinds(resized_shifts(SHIFTS, -2, seed)) for seed in range(20)]
    assert {kind for each in left for kind in each} == kinds(SHIFTS).keys()
    assert {each.total() for each in left} == {1}
    assert left == [kinds(resized_shifts(SHIFTS, -2, seed)) for seed in range(20)]


def test_simulate_and_compare_take_it_beside_drivers_or_a_fleet(tmp_path):
    trace, orders, drivers = town().trace, tmp_path / "orders.csv", tmp_path / "drivers.csv"
    trace.export(orders)
    first = next(trace.trips()).order
    drivers.write_text(f"driver_id,lat,lon\nd,{first.pickup_lat},{first.pickup_lon}\n")

    def run(command, *flags):
        arguments = [command, orders, "--out", tmp_path / command, *flags]
        CliRunner().invoke(hailgrid, list(map(str, arguments)), catch_exceptions=False)
        name = "outcomes.csv" if command == "simulate" else "runs.csv"
        return list(csv.DictReader((tmp_path / command / name).read_text().splitlines()))

    def cars(*flags):
        return {row["driver_id"] for row in run("simulate", "--policy=nearest", *flags)} - {""}

    assert cars("--drivers", drivers, "--add-cars", 2) == {"d", "added1", "added2"}
    assert cars("--fleet", 3, "--add-cars", -2) == {"car0"}
    quick = ("--policies=nearest", "--seeds=1", "--jobs=1", "--no-hindsight")
    one, four = run("compare", *quick, "--drivers", drivers, "--vary", "add-cars=0,3")
    [again] = run("compare", *quick, "--drivers", drivers, "--add-cars", 3)
    assert float(one["mean_cost_s"]) > float(four["mean_cost_s"]) == float(again["mean_cost_s"])
    for flags, cause in (
        (("--drivers", drivers, "--add-cars", -1), "leaves no car, as the fleet has 1"),
        (("--fleet", 3, "--add-cars", -4), "leaves no car, as the fleet has 3"),
        (("--add-cars", 1), "needs --drivers FILE or --fleet N"),
    ):
        for command, more in (("simulate", ()), ("compare", quick)):
            with pytest.raises(InputError, match=cause):
                run(command, *more, *flags)
