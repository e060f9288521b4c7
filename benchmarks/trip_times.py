"""How well learnt traffic predicts real trips, each at its pickup, from those that had ended by then."""

from bisect import bisect_left
from pathlib import Path

import numpy as np

from benchmarks import NEW_YORK_DAY, SHARED, existing, run_script
from benchmarks.manhattan import ROADS
from hailgrid.kernel import Floats
from hailgrid.learning.fitting import Errors, predict_rides
from hailgrid.learning.learner import LEARN_EVERY_S, Learner
from hailgrid.settings import Settings
from hailgrid.travel import Travel, open_travel
from hailgrid_replay.judging.traffic import Rides, rides_of
from hailgrid_replay.reading.roads import with_built_roads
from hailgrid_replay.reading.trace_options import TraceOptions
from hailgrid_replay.reading.traces import open_trace

HOUR_S = 3600.0
SPANS = ((8, 20), (8, 14), (14, 20), (20, 24))
"""Hours of the day. The model's form and constants were chosen on 08:00 to 14:00 of the shared day alone."""


def predict_live(rides: Rides, free: Travel) -> Floats:
    """Predict each ride when it begins, by the model that a dispatcher would then have made from those that
    had ended. They must be in time order."""
    learner, predicted = Learner(free), []
    starts = np.array([time for time, _ in rides])
    ends = starts + [ride.seconds for _, ride in rides]
    by_end = np.argsort(ends)
    times = np.arange(starts[0], starts[-1] + 2 * LEARN_EVERY_S, LEARN_EVERY_S)
    begun, ended = (
        np.searchsorted(starts, times).tolist(),
        [0, *np.searchsorted(ends[by_end], times).tolist()],
    )
    for step, now in enumerate(times[:-1].tolist()):
        learner.learn([rides[index][1] for index in by_end[ended[step] : ended[step + 1]]], now)
        learner.revise(now)
        if coming := [ride for _, ride in rides[begun[step] : begun[step + 1]]]:
            predicted.append(predict_rides(coming, free, learner.current))
    return np.concatenate(predicted)


def travels(roads: Path) -> dict[str, Travel]:
    on_roads = open_travel(with_built_roads(Settings(roads=str(existing(roads)))))
    return {"roads": on_roads, "no roads": open_travel(Settings())}


def between(rides: Rides, start: float, end: float) -> slice:
    return slice(*(bisect_left(rides, time, key=lambda ride: ride[0]) for time in (start, end)))


def errors(rides: Rides, predicted_s: np.ndarray, part: slice = slice(None)) -> Errors:
    return Errors.of(predicted_s[part], np.array([ride.seconds for _, ride in rides[part]]))


def at_best_speed(rides: Rides, free: Travel) -> Errors:
    """The errors of fixed times, all scaled by the one factor that hindsight finds best for these rides."""
    legs = [ride for _, ride in rides]
    free_s, real_s = predict_rides(legs, free, None), np.array([leg.seconds for leg in legs])
    shares = (free_s / real_s)[free_s > 0]
    factor = np.quantile(1 / shares, 0.5, weights=shares, method="inverted_cdf")
    return Errors.of(factor * free_s, real_s)


def show(name: str, rides: Rides, free: Travel, predicted_s: np.ndarray, part: slice) -> None:
    learnt = errors(rides, predicted_s, part)
    fixed = errors(rides[part], predict_rides([ride for _, ride in rides[part]], free, None))
    best = at_best_speed(rides[part], free)
    print(
        f"  {name:<18}{learnt.rides:>8,} trips  mean error {learnt.mean:.1%}  median bias {learnt.bias:+.1%}  "
        f"(fixed: {fixed.mean:.1%}, {fixed.bias:+.1%}; at the best speed: {best.mean:.1%}, {best.bias:+.1%})",
        flush=True,
    )


def new_york(path: Path) -> None:
    ways = travels(ROADS)
    trace = open_trace(existing(path), TraceOptions(start="06:00"))
    rides, _ = rides_of(trace, ways["roads"])
    midnight = trace.start // HOUR_S * HOUR_S - 6 * HOUR_S
    for name, free in ways.items():
        print(f"New York, {name}, learning from 06:00")
        predicted_s = predict_live(rides, free)
        for first, last in SPANS:
            part = between(rides, midnight + first * HOUR_S, midnight + last * HOUR_S)
            show(f"{first:02}:00 to {last:02}:00", rides, free, predicted_s, part)
        cold = []
        for hour in range(8, 20):
            start = midnight + hour * HOUR_S
            own = rides[between(rides, start, start + 2700)]
            predicted_s = predict_live(own, free)
            cold.append(
                [errors(own, predicted_s, between(own, start + at, start + 2700)).mean for at in (1800, 0)]
            )
        for title, found in zip(("minutes 30 to 45", "minutes 0 to 45"), np.transpose(cold), strict=True):
            print(
                f"  Cold starts at 08:00 to 19:00, {title}: mean {found.mean():.1%}, worst {found.max():.1%}"
            )


def porto() -> None:
    ways = travels(SHARED / "data/roads/porto")
    rides, _ = rides_of(open_trace(existing(SHARED / "data/porto/train-1000.csv")), ways["roads"])
    for name, free in ways.items():
        print(f"Porto, {name}, from a cold start")
        predicted_s = predict_live(rides, free)
        show("All", rides, free, predicted_s, slice(None))
        show("The second half", rides, free, predicted_s, slice(len(rides) // 2, None))


def main(day: Path = NEW_YORK_DAY) -> None:
    """`day` is one day of New York's trips."""
    new_york(day)
    porto()


if __name__ == "__main__":
    run_script(main)
