"""The experiment of Wang and Bei: cases of 1,000 arrivals, under a matching factor and a waiting factor.

The paper leaves the workload and the meaning of both factors to a supplement, so these are Hailgrid's own.
The matching factor is the minutes that 10 m of a pickup take: 0.01 is 60 km/h. The waiting factor is the share
of four minutes after which riders quit.
"""

import dataclasses
from collections.abc import Callable, Sequence
from itertools import islice
from pathlib import Path
from random import Random

import numpy as np
from h3.api import basic_int as h3
from msgspec.structs import replace

from hailgrid.errors import InputError
from hailgrid.model import Online, Order
from hailgrid.packing import pack
from hailgrid.patience import parse_patience
from hailgrid.policies.multi_req.policy import TYPE_RESOLUTION
from hailgrid.settings import Settings
from hailgrid.travel import GreatCircle
from hailgrid_replay.judging.comparing.figures import OUTCOMES, Averages
from hailgrid_replay.judging.comparing.output import series_of, shown
from hailgrid_replay.judging.comparing.plan import HINDSIGHT, Case, Contender
from hailgrid_replay.judging.comparing.running import Run, run_cases
from hailgrid_replay.playing.city import START, to_degrees
from hailgrid_replay.reading.traces import Trace, Trip
from hailgrid_replay.reading.workload import Workload
from hailgrid_replay.showing.charts import Panel, draw_panels

CHART = "waiting.png"
BASE_MATCHING_FACTOR, BASE_WAITING_FACTOR = 0.01, 0.5
MATCHING_FACTORS = (0.01, 0.025, 0.05, 0.1)
WAITING_FACTORS = (0.1, 0.25, 0.5, 1.0)
MAX_TRIPS = 1_000_000
"""Recorded cases come from the first so many trips of a trace."""
PUBLISHED_OUTCOMES = {
    HINDSIGHT: (430.55, 53.25, 16.30),
    "nadap": (437.20, 29.70, 33.20),
    "lp-matcher": (186.55, 273.05, 40.05),
    "nearest": (455.25, 7.40, 37.45),
    "batch:window=12": (0.0, 479.2, 20.90),
    "batch:window=60": (0.0, 462.85, 37.25),
    "dmdqn:window=12": (0.0, 471.1, 29.0),
    "multi-req": (346.80, 131.05, 22.25),
}
"""The paper's Table 1: the `OUTCOMES` of a recorded case of 1,000 arrivals, at a matching factor of 0.01."""

_TYPES = 50
_SIDE_M = 4000.0
_ARRIVALS_PER_S = 1.0
_FULL_PATIENCE_S = 240.0
_REACH_M, _LOST_M = 2000.0, 3000.0
_PATIENCE_SPREAD, _LOST_SPREAD = 0.5, 0.3


def synthetic_workload(seed: int, arrivals: int = 1000) -> Workload:
    """Orders and one-trip drivers in equal measure, as Poisson arrivals of 50 types each.

    A type is a random point of a 4 km square. The types' shares of their side's rate are random too.
    """
    random = np.random.default_rng([seed, *b"waiting"])
    points = to_degrees(random.uniform(-_SIDE_M / 2, _SIDE_M / 2, (2 * _TYPES, 2))).tolist()
    shares = random.dirichlet(np.ones(_TYPES), 2).reshape(-1) / 2
    times = START + np.cumsum(random.exponential(1 / _ARRIVALS_PER_S, arrivals)).round(3)
    kinds, ends = random.choice(2 * _TYPES, arrivals, p=shares), random.integers(_TYPES, size=arrivals)
    trips, drivers = [], []
    for number, (time, kind, end) in enumerate(
        zip(times.tolist(), kinds.tolist(), ends.tolist(), strict=True)
    ):
        if kind < _TYPES:
            trips.append(Trip(Order(f"o{number}", time, *points[kind], *points[_TYPES + end])))
        else:
            lat, lon = points[kind]
            drivers.append(Online(f"d{number}", time, lat, lon, max_trips=1))
    return Workload(Trace.of(trips), drivers)


def recorded_workloads(trace: Trace, count: int, arrivals: int, seed: int) -> list[Workload]:
    """Random runs of a trace's consecutive pickups and drop-offs. They overlap only if the trace is too short.

    None is left out, since a thinner stream has fewer drivers to wait for. Raises `InputError` if no run fits.
    """
    random, travel = np.random.default_rng([seed, *b"recorded"]), GreatCircle(20.0)
    events: list[Order | Online] = [
        Online(f"e{number}", *dropoff, max_trips=1) for number, dropoff in enumerate(trace.earlier_dropoffs)
    ]
    last_at = 0.0
    for number, trip in enumerate(islice(trace.trips(), MAX_TRIPS)):
        order, time, last_at = trip.order, trip.dropoff_time, trip.order.time
        start, end = (order.pickup_lat, order.pickup_lon), (order.dropoff_lat, order.dropoff_lon)
        time = order.time + travel.seconds(*start, *end) if time is None else time
        events.append(Order(order.order_id, order.time, *start, *end, order.price))
        if trip.driven:
            events.append(Online(f"d{number}", time, *end, max_trips=1))
    events = sorted((event for event in events if event.time <= last_at), key=lambda event: event.time)
    if len(events) < arrivals:
        raise InputError(
            f"the trace has {len(events):,} pickups and drop-offs, and a case needs {arrivals:,}"
        )
    firsts = random.permutation(len(events) // arrivals)[:count] * arrivals
    if len(firsts) < count:
        firsts = random.integers(len(events) - arrivals + 1, size=count)
    return [
        Workload(
            Trace.of(Trip(event) for event in run if isinstance(event, Order)),
            [event for event in run if isinstance(event, Online)],
        )
        for run in (events[first : first + arrivals] for first in firsts)
    ]


def with_own_terms(workload: Workload, settings: Settings) -> Workload:
    """The workload with a patience and a cost if lost for each type of order, spread evenly about the settings'.

    An order's type is its pickup's cell, about 350 m across. Every loss still costs more than any pickup.
    """
    median_s = parse_patience(settings.patience or "").quantile(np.array([0.5])).item()
    trips = []
    for trip in workload.trace.trips():
        chance = Random(h3.latlng_to_cell(trip.order.pickup_lat, trip.order.pickup_lon, TYPE_RESOLUTION))
        patience_s = median_s * chance.uniform(1 - _PATIENCE_SPREAD, 1 + _PATIENCE_SPREAD)
        lost_cost_s = settings.lost_cost_s * chance.uniform(1 - _LOST_SPREAD, 1 + _LOST_SPREAD)
        trips.append(Trip(replace(trip.order, patience_s=patience_s, lost_cost_s=lost_cost_s)))
    return dataclasses.replace(workload, trace=Trace.of(trips))


def settings_of(matching_factor: float, waiting_factor: float, shape: str) -> Settings:
    """A pickup is at most 2 km, and a lost order costs as much as 3 km. Every shape has the same mean."""
    s_per_m, mean_s = matching_factor * 60 / 10, waiting_factor * _FULL_PATIENCE_S
    patience = {"step": f"step:{mean_s}", "uniform": f"0:{2 * mean_s}", "exp": f"exp:{mean_s}"}[shape]
    return Settings(
        speed_kmh=3.6 / s_per_m,
        max_pickup_s=_REACH_M * s_per_m,
        lost_cost_s=_LOST_M * s_per_m,
        patience=patience,
        expire_after_s=3600.0,
    )


@dataclasses.dataclass(frozen=True)
class Design:
    """How the experiment is run. Each setting has so many `cases`, and DMDQN trains on `episodes` others."""

    cases: int
    arrivals: int
    episodes: int
    quitting: str
    mixed: bool
    """Whether orders differ in patience and in their cost if lost."""
    seed: int


def run(
    design: Design,
    trace: Trace | None,
    contenders: Sequence[Contender],
    jobs: int,
    progress: Callable[[float], None],
) -> list[Run]:
    """Hindsight and every contender on every case, synthetic and, with a `trace`, recorded.

    A `dmdqn` that has no weights is trained anew for each setting.
    """
    count = design.cases + design.episodes * any(map(needs_training, contenders))
    sources = {"synthetic": [synthetic_workload(design.seed + n, design.arrivals) for n in range(count)]}
    if trace is not None:
        sources["recorded"] = recorded_workloads(trace, count, design.arrivals, design.seed)
    points = [(data, *factors) for data in sources for factors in _factors(data)]
    runs: list[Run] = []
    for done, (data, matching, waiting) in enumerate(points):
        settings = dataclasses.replace(settings_of(matching, waiting, design.quitting), seed=design.seed)
        workloads = [with_own_terms(each, settings) if design.mixed else each for each in sources[data]]
        setting = (("data", data), ("matching_factor", f"{matching:g}"), ("waiting_factor", f"{waiting:g}"))
        cases = [
            Case(setting, dataclasses.replace(settings, seed=design.seed + number), workload=workload)
            for number, workload in enumerate(workloads[: design.cases])
        ]
        ready = [_trained(each, workloads[design.cases :], settings) for each in contenders]
        runs += run_cases(cases, ready, jobs=jobs)
        progress((done + 1) / len(points))
    return runs


def needs_training(contender: Contender) -> bool:
    """Whether it is a `dmdqn` with no weights of its own."""
    return contender.policy == "dmdqn" and "weights" not in contender.changes


def _trained(contender: Contender, workloads: Sequence[Workload], settings: Settings) -> Contender:
    if not needs_training(contender):
        return contender
    from hailgrid_replay.training.dmdqn import train_dmdqn  # Late, because it needs an extra.

    network = train_dmdqn(workloads, contender.settings(settings), episodes=len(workloads))
    return dataclasses.replace(contender, changes={**contender.changes, "weights": pack(network.to_bytes())})


def _factors(data: str) -> list[tuple[float, float]]:
    """Every matching factor and, for synthetic cases, every waiting factor."""
    factors = {(matching, BASE_WAITING_FACTOR) for matching in MATCHING_FACTORS}
    if data == "synthetic":
        factors |= {(BASE_MATCHING_FACTOR, waiting) for waiting in WAITING_FACTORS}
    return sorted(factors)


def table_lines(results: Sequence[Averages]) -> list[str]:
    """The competitive ratios, as in the paper's Figure 1, their trends, and the outcomes beside its Table 1."""
    names = list(dict.fromkeys(result.contender for result in results))
    widths = [max(len(name), 13) for name in names]
    lines = ["Hindsight's total cost over the policy's, with 95% intervals", ""]
    lines.append(f"{'data':<10}{'C_L':>6}{'T_L':>6}  " + "  ".join(map(str.rjust, names[1:], widths[1:])))
    for first in range(0, len(results), len(names)):
        data, matching, waiting = dict(results[first].setting).values()
        ratios = [
            shown(result.figures["competitive_ratio"], 1, 3)
            for result in results[first + 1 : first + len(names)]
        ]
        lines.append(f"{data:<10}{matching:>6}{waiting:>6}  " + "  ".join(map(str.rjust, ratios, widths[1:])))
    lines += [
        "",
        f"Change from C_L {MATCHING_FACTORS[0]:g} to {MATCHING_FACTORS[-1]:g}; in the paper every baseline rises",
        "",
    ]
    for data in dict.fromkeys(result.setting[0][1] for result in results):
        low, high = (
            _where(
                results, data=data, matching_factor=MATCHING_FACTORS[end], waiting_factor=BASE_WAITING_FACTOR
            )[1:]
            for end in (0, -1)
        )
        changes = [
            f"{b.figures['competitive_ratio'].mean - a.figures['competitive_ratio'].mean:+.3f}"
            for a, b in zip(low, high, strict=True)
        ]
        lines.append(f"{data:<24}" + "  ".join(map(str.rjust, changes, widths[1:])))
    base = _where(
        results, data=data, matching_factor=BASE_MATCHING_FACTOR, waiting_factor=BASE_WAITING_FACTOR
    )
    lines += [
        "",
        f"Orders by outcome in a {data} case, at C_L {BASE_MATCHING_FACTOR:g} and T_L {BASE_WAITING_FACTOR:g}",
        "In brackets is the paper's Table 1, of its own recorded cases of 1,000 arrivals",
        "",
    ]
    lines.append(" " * 20 + "  ".join(map(str.rjust, names, widths)))
    for column, outcome in enumerate(OUTCOMES):
        theirs = {name: f" ({counts[column]:.0f})" for name, counts in PUBLISHED_OUTCOMES.items()}
        counts = [f"{result.figures[outcome].mean:.1f}{theirs.get(result.contender, '')}" for result in base]
        lines.append(f"{outcome.replace('_', ' '):<20}" + "  ".join(map(str.rjust, counts, widths)))
    return lines


def draw_chart(out: Path, results: Sequence[Averages]) -> None:
    """The paper's Figure 1."""
    sweeps = (
        (
            "Synthetic",
            "waiting factor",
            WAITING_FACTORS,
            _where(results, data="synthetic", matching_factor=BASE_MATCHING_FACTOR),
        ),
        (
            "Synthetic",
            "matching factor",
            MATCHING_FACTORS,
            _where(results, data="synthetic", waiting_factor=BASE_WAITING_FACTOR),
        ),
        ("Recorded", "matching factor", MATCHING_FACTORS, _where(results, data="recorded")),
    )
    panels = [
        Panel(
            title,
            factor,
            "competitive ratio",
            series_of([r for r in some if r.contender != HINDSIGHT], "competitive_ratio", xs),
        )
        for title, factor, xs, some in sweeps
        if some
    ]
    draw_panels(out / CHART, panels)


def _where(results: Sequence[Averages], **wanted: str | float) -> list[Averages]:
    pairs = {(name, value if isinstance(value, str) else f"{value:g}") for name, value in wanted.items()}
    return [result for result in results if pairs <= set(result.setting)]
