"""`hailgrid paper`: the flags of the papers' experiments, which are in `hailgrid_replay.experiments`."""

from dataclasses import replace
from itertools import islice
from pathlib import Path

import click

from hailgrid.errors import InputError
from hailgrid.settings import Settings
from hailgrid_ops.commands.cluster_flags import say
from hailgrid_ops.commands.plan import SETTINGS
from hailgrid_ops.commands.train import MISSING, can_train
from hailgrid_ops.flags import (
    config_flag,
    flag,
    flags_of,
    optional_trace_argument,
    results_flag,
    trace_argument,
)
from hailgrid_ops.needs import warn_of_idle_flags
from hailgrid_ops.progress import progress_bar
from hailgrid_ops.runs import draw_if_able, jobs_flag, load_workload, tell, with_nodes
from hailgrid_replay.reading.fleet_options import MAX_FLEET, FleetOptions
from hailgrid_replay.reading.roads import with_built_roads
from hailgrid_replay.reading.trace_options import Paths, TraceOptions

_POLICIES = "nearest,nadap,lp-matcher,batch:window=12,batch:window=60,multi-req"
_LEARNERS = ",dmdqn:window=12,dmdqn:window=60"
_MAX_SHIFTS = 5000


@click.group("paper")
def command() -> None:
    """Repeat a paper's experiments, to a table, CSV files and charts."""


@command.command(short_help="Wang and Bei: when to wait and when to match.")
@optional_trace_argument
@flag("--out", type=click.Path(path_type=Path), metavar="DIR", help="Write CSV files and a chart here.")
@flag("--cases", type=click.IntRange(1, 1000), default=100, help="Cases at each setting.")
@flag("--arrivals", type=click.IntRange(50, 10_000), default=1000, help="Orders and drivers in a case.")
@flag(
    "--policies",
    default=_POLICIES,
    metavar="A,B,...",
    help="As in compare. The default list also gets dmdqn at both windows.",
)
@flag(
    "--quitting",
    type=click.Choice(["step", "uniform", "exp"]),
    default="step",
    help="Shape of riders' patience.",
)
@flag(
    "--mixed/--no-mixed",
    default=True,
    help="Orders differ in patience and in their cost if lost, as in the paper.",
)
@flag(
    "--episodes",
    type=click.IntRange(0, 1000),
    default=20,
    help="Cases that dmdqn trains on at each setting; 0 leaves it out.",
)
@jobs_flag
@flags_of(Settings, "settings", only=("seed",))
@flags_of(TraceOptions, "options")
@config_flag
def waiting(
    path: Paths | None,
    out: Path | None,
    cases: int,
    arrivals: int,
    policies: str,
    quitting: str,
    mixed: bool,
    episodes: int,
    jobs: int | None,
    settings: Settings,
    options: TraceOptions,
) -> None:
    """Wait or match: policies against hindsight, as the matching and waiting factors vary.

    The synthetic cases are Hailgrid's own design. With a TRACE, cases of its recorded trips are run too.
    """
    from hailgrid_replay.experiments import waiting as experiment
    from hailgrid_replay.judging.comparing import output
    from hailgrid_replay.judging.comparing.figures import results_of
    from hailgrid_replay.judging.comparing.plan import check_contenders, parse_contenders
    from hailgrid_replay.judging.comparing.running import default_jobs
    from hailgrid_replay.recording import check_out

    if policies == _POLICIES and episodes:
        if can_train():
            policies += _LEARNERS
        else:
            say(f"Leaving dmdqn out, since {MISSING}")
    contenders = parse_contenders(policies)
    if any(map(experiment.needs_training, contenders)) and not (episodes and can_train()):
        raise InputError(MISSING if episodes else "dmdqn needs --episodes above 0, or weights of its own")
    # An untrained dmdqn takes the settings that batch does.
    check_contenders(
        settings,
        [replace(each, policy="batch") if experiment.needs_training(each) else each for each in contenders],
    )
    workload = (
        None if path is None else load_workload(path, options, FleetOptions(), settings, is_final=False)
    )
    check_out(out, workload.inputs if workload else (), (output.RESULTS, output.RUNS, experiment.CHART))
    design = experiment.Design(cases, arrivals, episodes, quitting, mixed, settings.seed)
    with progress_bar("Comparing") as progress:
        runs = experiment.run(
            design, workload.trace if workload else None, contenders, jobs or default_jobs(), progress
        )
    results = results_of(runs, contenders[0].name)
    click.echo("\n".join(experiment.table_lines(results)))
    if out is not None:
        output.write_tables(out, results, runs)
        draw_if_able(lambda: experiment.draw_chart(out, results), out / experiment.CHART)
        click.echo(f"\nFiles are in {out}")


@command.command(short_help="Zheng, Chen and Ye: price-aware pooling.")
@trace_argument
@results_flag
@flag("--fleet", type=click.IntRange(1, MAX_FLEET), default=500, help="Cars.")
@flag("--roam/--no-roam", default=True, help="Idle cars drive about, as in the paper.")
@flag(
    "--minutes",
    type=click.IntRange(1, 1440),
    default=30,
    help="How much of the trace to take, from its start or --from.",
)
@flag(
    "--markup",
    type=click.IntRange(-99, 10_000),
    default=40,
    metavar="PERCENT",
    help="Prices are scaled to exceed by this much the pay for carrying every order alone; below 0, a discount.",
)
@flag(
    "--cancellations",
    type=click.Path(path_type=Path),
    metavar="SOURCE",
    help="In place of --patience, riders quit by the hazard fitted to these; as for `hailgrid patience`.",
)
@flag("--cases", type=click.IntRange(1, 1000), default=5, help="Small cases for the optimum.")
@flags_of(TraceOptions, "options")
@flags_of(
    Settings, "settings", only=("roads", "speed_kmh", "patience", "seed"), speed_kmh=60.0, patience="30:300"
)
@config_flag
def pooling(
    path: Paths,
    out: Path,
    fleet: int,
    roam: bool,
    minutes: int,
    markup: int,
    cancellations: Path | None,
    cases: int,
    options: TraceOptions,
    settings: Settings,
) -> None:
    """Sweep the price, round, pickup limit, detour, base fee and retries, and compare with the optimum."""
    from hailgrid.travel import open_travel
    from hailgrid_replay.experiments.pooling import paper_demand, paper_settings, run, with_fitted_hazard
    from hailgrid_replay.judging.hazard import read_waits
    from hailgrid_replay.reading.traces import Trace, open_trace
    from hailgrid_replay.reading.workload import Workload

    settings = paper_settings(with_built_roads(settings))
    travel, trace = open_travel(settings), open_trace(path, with_nodes(options), settings)
    tell(trace.report.notes)
    warn_of_idle_flags(reports=[trace.report])
    trips = paper_demand(trace, travel, 60.0 * minutes, 1 + markup / 100, settings.seed)
    say(f"{trace.report.summary()}; taking {len(trips):,} orders for {fleet:,} cars")
    if cancellations is not None:
        settings, fit = with_fitted_hazard(settings, read_waits(cancellations))
        trips = [trip._replace(cancel_time=None) for trip in trips]
        say(fit)
    run(Workload(Trace.of(trips), fleet=fleet, roam=roam), travel, settings, cases, out)
    click.echo(f"\nWrote {out}")


@command.command(short_help="Ta and others: shared-route hitching.")
@trace_argument
@flag("--roads", required=True, metavar="PATH", help="Road network.")
@results_flag
@flag(
    "--size",
    type=click.IntRange(min=1),
    default=50_000,
    help="Riders, and drivers, of a join. A search has twice as many drivers.",
)
@flag("--queries", type=click.IntRange(min=1), default=200, help="Riders searched for.")
@flags_of(TraceOptions, "options")
@flags_of(Settings, "settings", only=("seed",))
@config_flag
def hitching(
    path: Paths, roads: str, out: Path, size: int, queries: int, options: TraceOptions, settings: Settings
) -> None:
    """Sweep riders, drivers, least share, tolerance, eta and k, with the trips of TRACE dealt out to both sides."""
    from hailgrid_replay.experiments.hitching import run
    from hailgrid_replay.reading.hitching import read_riders

    network, opened, trips = read_riders(path, roads, options, settings)
    tell(opened.report.notes)
    say(f"{opened.report.summary()}; {len(trips.left_out):,} of those are too far from a road")
    run(network, trips, size, queries, settings.seed, out)
    click.echo(f"\nWrote {out}")


@command.command(short_help="Jia, Xu and Liu: planning over drivers' shifts.")
@trace_argument
@results_flag
@flag("--fleets", default="20,50,100,200,300", metavar="N,N,...", help="Numbers of drivers.")
@flag("--orders", "count", type=click.IntRange(1, 20_000), default=1000, help="Trips to take.")
@flags_of(
    Settings,
    "settings",
    only=(*SETTINGS, "surge_cap"),
    speed_kmh=20.0,
    cost_per_km=0.3,
    fare_base=0.0,
    fare_per_km=0.6,
    fare_per_min=0.1,
)
@flags_of(TraceOptions, "options")
@config_flag
def shifts(
    path: Paths, out: Path, fleets: str, count: int, settings: Settings, options: TraceOptions
) -> None:
    """Offline and live methods against the bound as the fleet grows, on the first trips of TRACE."""
    from hailgrid.travel import open_travel
    from hailgrid_replay.experiments.shifts import orders_of, run
    from hailgrid_replay.reading.traces import open_trace

    sizes = [int(size) if size.strip().isdecimal() else 0 for size in fleets.split(",")]
    if not all(0 < size <= _MAX_SHIFTS for size in sizes):
        raise InputError(f"--fleets must be numbers from 1 to {_MAX_SHIFTS:,}, such as 20,50,100")
    settings = with_built_roads(settings)
    travel, trace = open_travel(settings), open_trace(path, with_nodes(options), settings)
    tell(trace.report.notes)
    warn_of_idle_flags(reports=[trace.report])
    covered = (
        trip
        for trip in trace.trips()
        if travel.covers(trip.order.pickup_lat, trip.order.pickup_lon)
        and travel.covers(trip.order.dropoff_lat, trip.order.dropoff_lon)
    )
    orders = orders_of(list(islice(covered, count)), settings, travel)
    say(f"{trace.report.summary()}; taking {len(orders):,}")
    run(orders, sorted(set(sizes)), settings, travel, out)
    click.echo(f"\nWrote {out}")


@command.command(short_help="Reyes and others: Grubhub's meal delivery instances.")
@click.argument("folder", type=click.Path(path_type=Path))
@flag("--out", type=click.Path(path_type=Path), metavar="DIR", help="Write the solution and the run here.")
@click.option(
    "--check",
    "solved",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Play nothing, and check the solution in this folder.",
)
@flags_of(Settings, "settings", only=("reposition", "seed", "options"), reposition=True)
@config_flag
def meals(folder: Path, out: Path | None, solved: Path | None, settings: Settings) -> None:
    """Play the mdrplib instance in FOLDER under policy `delivery`, and check the solution. Exits 1 on any breach."""
    from hailgrid_replay.experiments.meals import result_lines, solve
    from hailgrid_replay.judging.meals import broken_rules
    from hailgrid_replay.reading.meals import read_instance
    from hailgrid_replay.recording.meals import read_solution

    if (files := solved or out) is None:
        raise click.UsageError("Give --out DIR to play the instance, or --check DIR.")
    instance = read_instance(folder)
    if solved is None:
        solve(instance, settings, files)
    solution = read_solution(files)
    breaches = broken_rules(instance, solution)
    click.echo("\n".join(result_lines(instance, solution, breaches)))
    click.echo(f"{'Files':<15}{files}")
    if breaches:
        raise SystemExit(1)
