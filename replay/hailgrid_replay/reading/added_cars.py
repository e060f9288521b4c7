"""A fleet with more cars or fewer, as `--add-cars` asks."""

import random
from collections import defaultdict
from collections.abc import Sequence
from itertools import count, cycle, islice

from msgspec.structs import replace

from hailgrid.errors import InputError
from hailgrid.model import Online
from hailgrid_replay.reading.fleet_options import MAX_FLEET
from hailgrid_replay.reading.traces.drivers import MAX_DRIVERS


def check_cars_left(cars: int, added: int) -> None:
    """Raises `InputError` if a fleet of `cars` would have none after `added` more."""
    if cars + added < 1:
        raise InputError(f"--add-cars {added} leaves no car, as the fleet has {cars:,}")


def resized_fleet(size: int, added: int) -> int:
    """The size of a `--fleet` with so many more cars."""
    check_cars_left(size, added)
    if size + added > MAX_FLEET:
        raise InputError(f"--add-cars {added} makes {size + added:,} cars, and the limit is {MAX_FLEET:,}")
    return size + added


def resized_shifts(shifts: Sequence[Online], added: int, seed: int) -> list[Online]:
    """The shifts of a fleet with `added` more drivers, or fewer if that is negative, in time order.

    The seed puts the drivers in a random order. The first ones leave, or are each copied with all their shifts.
    So no driver is copied twice before all have been, and a larger change includes every smaller one.
    """
    by_driver = defaultdict(list)
    for shift in shifts:
        by_driver[shift.driver_id].append(shift)
    check_cars_left(len(by_driver), added)
    drawn = random.Random(f"add-cars {seed}").sample(sorted(by_driver), len(by_driver))
    if added <= 0:
        gone = set(drawn[:-added])
        return [shift for shift in shifts if shift.driver_id not in gone]
    models = [by_driver[driver_id] for driver_id in islice(cycle(drawn), added)]
    if len(shifts) + sum(map(len, models)) > MAX_DRIVERS:
        raise InputError(f"--add-cars {added} makes more than {MAX_DRIVERS:,} shifts, the limit for drivers")
    new_ids = (name for number in count(1) if (name := f"added{number}") not in by_driver)
    copies = [
        replace(shift, driver_id=driver_id)
        for model, driver_id in zip(models, new_ids, strict=False)
        for shift in model
    ]
    return sorted([*shifts, *copies], key=lambda shift: shift.time)
