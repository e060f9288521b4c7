"""`drivers.csv`: the period's shifts, for the simulator."""

import math
from collections.abc import Iterable, Iterator
from itertools import groupby

import numpy as np

from hailgrid.kernel import Records
from hailgrid_ops.export.tally import OrderTally
from hailgrid_replay.reading.tables import exact_id
from hailgrid_service.records.past import PastSpell
from hailgrid_service.records.period import Period

_TERMS = ("dest_lat", "dest_lon", "seats", "max_trips", "min_share", "cost_per_km")
DRIVER_COLUMNS = ("driver_id", "time", "lat", "lon", "end_time", *_TERMS, "tags", "stopped_at")

SHORTEST_GAP_S = 120.0
"""A shorter gap in a driver's work, such as a tunnel's, does not end its shift."""


def driver_rows(
    period: Period, tally: OrderTally, until: float, time_share: float
) -> Iterator[tuple[object, ...]]:
    """A row for each stretch in which a driver took orders, between the period's start and `until`.

    `time_share` is how much of the time that is left in a shift the simulated dispatcher will use.
    """
    rides = np.sort(tally.carried[["driver", "assigned_at", "dropoff_at"]], order="driver")
    drivers = np.ascontiguousarray(rides["driver"])
    lengths_s = tally.carried["dropoff_at"] - tally.carried["set_out_at"]
    job_s = float(np.nanmean(lengths_s)) if np.isfinite(lengths_s).any() else 0.0
    earlier = period.rides_across_start()
    working = (spell for spell in period.spells(until) if spell.kind == "working")
    for driver_id, spells in groupby(working, lambda spell: spell.driver_id):
        number = tally.drivers.get(driver_id, -1)
        own = rides[np.searchsorted(drivers, number) : np.searchsorted(drivers, number, "right")]
        for shift in _joined(spells):
            time, lat, lon = max(shift.began_at, period.start), shift.lat, shift.lon
            last = earlier.get(driver_id)
            if last is None and shift.began_at < period.start:
                last = period.last_dropoff(driver_id)
            if last and last.time > shift.began_at:
                time, lat, lon = max(time, last.time), last.lat, last.lon
            if time < shift.ended_at:
                end_time = (
                    _end_time(shift, own, job_s, time_share)
                    if shift.ended_at < until
                    else shift.terms.get("end_time")
                )
                yield (
                    *(exact_id(driver_id), time, lat, lon, end_time and max(end_time, time)),
                    *map(shift.terms.get, _TERMS),
                    "|".join(shift.terms.get("tags", ())),
                    None if shift.ended_at == math.inf else shift.ended_at,
                )


def _joined(spells: Iterable[PastSpell]) -> list[PastSpell]:
    shifts: list[PastSpell] = []
    for spell in spells:
        if (
            shifts
            and spell.began_at - shifts[-1].ended_at < SHORTEST_GAP_S
            and spell.terms == shifts[-1].terms
        ):
            shifts[-1] = shifts[-1]._replace(ended_at=spell.ended_at)
        else:
            shifts.append(spell)
    return shifts


def _end_time(shift: PastSpell, rides: Records, job_s: float, time_share: float) -> float:
    """When a simulated driver must have finished, so as to work as much as one who stopped without notice.

    The real driver could be given a job until the moment at which it stopped, and the simulated one gets only jobs that
    end in time. So a driver who stopped while waiting gets the length of a mean job on top. One who stopped as its last
    job ended gets half of that, since that is how long before its `end_time` a busy car makes its last drop-off.
    Both get the dispatcher's margin for traffic as well.
    """
    ends = rides["dropoff_at"][rides["assigned_at"] < shift.ended_at]
    free_at = float(np.nanmax(ends, initial=-math.inf))
    waited_s = max(shift.ended_at - free_at, 0.0)
    margin_s = job_s / time_share - job_s
    end_time = max(shift.ended_at, free_at) + min(job_s / 2 + waited_s, job_s) + margin_s
    return round(min(end_time, shift.terms.get("end_time") or math.inf), 3)
