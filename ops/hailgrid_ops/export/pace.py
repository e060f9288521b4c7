"""How fast the period's cars really were."""

import numpy as np

from hailgrid.kernel import Records
from hailgrid.learning import Leg
from hailgrid.learning.fitting import predict_rides
from hailgrid.learning.legs import DROPOFF, MOVING, PICKUP
from hailgrid.travel import Travel
from hailgrid_replay.judging.traffic import Rides

FEWEST_LEGS, MOST_LEGS = 6, 100_000

_ON_TIME_S, _ON_TIME_SHARE = 2.0, 0.03
"""A leg keeps to the settings if it is off by no more than one of these."""


def legs_of(carried: Records) -> Rides:
    """The drives to each pickup and drop-off whose ends are known exactly, shuffled. At most `MOST_LEGS`."""
    count = len(carried)
    time, lat, lon = (
        np.concatenate((carried[f"pickup_{name}"], carried[f"dropoff_{name}"]))
        for name in ("at", "lat", "lon")
    )
    is_sure = np.concatenate((carried["sure_pickup"], carried["sure_dropoff"])) == 1
    driver, kind = np.tile(carried["driver"], 2), np.repeat((PICKUP, DROPOFF), count)
    in_turn = np.lexsort((time, driver))
    before = np.empty_like(in_turn)
    before[in_turn] = np.roll(in_turn, 1)
    follows = (driver[before] == driver) & is_sure[before] & (time[before] < time)
    legs: Rides = []
    for stop in np.random.default_rng(0).permutation(np.flatnonzero(is_sure))[:MOST_LEGS].tolist():
        last, ride = before[stop], carried[stop % count]
        start = (time[last], lat[last], lon[last], kind[last]) if follows[stop] else None
        if kind[stop] == PICKUP:
            set_out = ride["set_out_at"], ride["set_out_lat"], ride["set_out_lon"], MOVING
            if not ride["due_at"] <= set_out[0]:  # It is unknown, or the car may have waited for a booking.
                continue
            if not (
                start and ride["assigned_at"] <= start[0] and np.allclose(start[1:3], set_out[1:3], 0, 1e-4)
            ):
                start = set_out
        if start and start[0] < time[stop]:
            began_at, from_lat, from_lon = map(float, start[:3])
            to = lat.item(stop), lon.item(stop)
            leg = Leg("", from_lat, from_lon, *to, time.item(stop) - began_at, int(start[3]), kind.item(stop))
            legs.append((began_at, leg))
    return legs


def slowness(legs: Rides, free: Travel, stop_time_s: float) -> float | None:
    """The legs' real time over their time by the settings. None if nine in ten kept to the settings."""
    real_s = np.array([leg.seconds for _, leg in legs])
    planned_s = predict_rides([leg for _, leg in legs], free, None)
    planned_s += stop_time_s * np.array([leg.starts != MOVING for _, leg in legs])
    on_time = np.abs(real_s - planned_s) <= np.maximum(_ON_TIME_S, _ON_TIME_SHARE * planned_s)
    return None if on_time.mean() >= 0.9 else float(real_s.sum() / max(planned_s.sum(), 1.0))
