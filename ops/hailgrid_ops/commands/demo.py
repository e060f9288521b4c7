"""`hailgrid demo`: a city through a local Kafka and workers, with nothing to set up."""

import dataclasses
import math
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hailgrid.errors import InputError
from hailgrid.settings import Settings
from hailgrid_ops.commands.cluster_flags import say, workers_flag
from hailgrid_ops.commands.database_flags import require_service_extra
from hailgrid_ops.flags import TraceCommand, flag, optional_trace_argument
from hailgrid_ops.given import given_settings
from hailgrid_ops.needs import warn_of_idle_flags
from hailgrid_ops.progress import progress_bar
from hailgrid_ops.runs import load_workload, run_flags, show_summary
from hailgrid_replay.playing.pace import FREE_RUNNING_SPEEDUP, parse_speedup
from hailgrid_replay.reading.fleet_options import FleetOptions
from hailgrid_replay.reading.roads import with_built_roads
from hailgrid_replay.reading.trace_options import Paths, TraceOptions
from hailgrid_service.options import ServiceOptions
from hailgrid_streams.connection import Connection

if TYPE_CHECKING:
    from hailgrid_ops.cluster.service import LocalService
    from hailgrid_replay.reading.workload import Workload

_PARTITIONS = 4
_ORDERS_PER_S, _MEALS_PER_S = 2.0, 0.25
_WATCHED_S, _UNWATCHED_S = 1500, 180


@click.command("demo", cls=TraceCommand)
@optional_trace_argument
@flag("--headless", is_flag=True, help="No console and no live map.")
@flag(
    "--delivery",
    is_flag=True,
    help="A town of kitchens and couriers, with --policy delivery, --reposition and --stop-time 60 unless given.",
)
@flag("--out", type=click.Path(path_type=Path), metavar="DIR", help="Write the run's files and report here.")
@workers_flag
@flag("--partitions", type=click.IntRange(1, 1024), metavar="P", help=f"Zones; {_PARTITIONS} if not given.")
@flag("--speedup", metavar="X|max", help="Times real time: 10, or max for a TRACE that nobody watches.")
@flag(
    "--cluster",
    "address",
    metavar="HOST:PORT",
    help="Use the running cluster at this broker, and start none.",
)
@flag(
    "--duration",
    "duration_s",
    type=click.IntRange(1, 86_400),
    metavar="S",
    help=f"How long the generated city takes orders: {_WATCHED_S}, or {_UNWATCHED_S} if nobody watches.",
)
@run_flags
def command(
    path: Paths | None,
    headless: bool,
    delivery: bool,
    out: Path | None,
    workers: int,
    partitions: int | None,
    speedup: str | None,
    address: str | None,
    duration_s: int | None,
    fleet: FleetOptions,
    settings: Settings,
    options: TraceOptions,
) -> None:
    """Start Kafka and workers, replay TRACE or a generated city through them, print a summary, and stop.

    Beside the replay, a console takes orders for a small simulated fleet that drives in real time.
    """
    from hailgrid.grid.choice import least_zones
    from hailgrid.policies import check_policy
    from hailgrid_ops.broker import BrokerUnavailable
    from hailgrid_ops.browser import open_in_browser
    from hailgrid_ops.demo import console_link, live_map, scratch_cluster
    from hailgrid_ops.processes import unwinding_on_signals
    from hailgrid_replay.playing.live import replay
    from hailgrid_replay.playing.live.city_life import CARS, city_life
    from hailgrid_replay.recording import check_out

    watched = not headless and sys.stdin.isatty() and sys.stdout.isatty()
    pace = parse_speedup(speedup) if speedup else FREE_RUNNING_SPEEDUP if watched or not path else math.inf
    duration_s = duration_s or (_WATCHED_S if watched else _UNWATCHED_S)
    settings = _for_delivery(settings) if delivery else settings
    check_policy(settings)
    warn_of_idle_flags([settings])
    with unwinding_on_signals(), ExitStack() as stack:
        workload = _workload(path, options, fleet, settings, duration_s, delivery)
        settings = with_built_roads(settings)
        check_out(out, workload.inputs)
        cluster, grid = (
            stack.enter_context(scratch_cluster(say)),
            workload.grid(partitions or max(_PARTITIONS, least_zones(settings)), settings),
        )
        # Simulated cars must never join the live fleet of a cluster that is not the demo's own.
        serve = None if headless or address else _service_for_console()
        try:
            started = None if address else cluster.up(settings, lambda _: grid, workers, serve=serve)
        except BrokerUnavailable as error:
            say(f"No broker can be had: {error}\nRunning in one process instead, with no live map.")
            _run_in_process(workload, settings, grid.zones, out)
            return
        connection = started.connection if started else Connection(address or "")
        url = None if headless else stack.enter_context(live_map(connection, cluster.directory, say))
        if url:
            say(f"Live map at {url}")
        if console := console_link(cluster) if serve else None:
            say(f"Console at {console}")
            try:
                stack.enter_context(city_life(connection, workload, settings))
                say(f"Place an order there, and one of {CARS} simulated cars will drive it in real time.")
            except InputError as error:
                say(f"The console has no simulated cars: {error}")
        if page := console or url:
            open_in_browser(page)
        if url and watched and not address:
            say(
                f"To see zones move, run this in another terminal: hailgrid scale 3 --dir {cluster.directory}"
            )
        say(
            f"Replaying {workload.trace.count:,} orders through Kafka at {connection.broker}, {_pace_text(pace)}"
        )
        with progress_bar("Replaying") as progress:
            summary = replay(
                workload,
                settings,
                connection,
                speedup=pace,
                partitions=partitions,
                out=out,
                progress=progress,
            )
        show_summary(summary, out)
        if page and watched:
            with suppress(KeyboardInterrupt, EOFError):
                input(f"The {'console' if console else 'map'} is still up. Press Enter to stop. ")


def _service_for_console() -> "LocalService | None":
    from hailgrid_ops.cluster.service import local_service

    try:
        require_service_extra()
    except InputError as error:
        say(f"Going on without the console: {error}")
        return None
    return local_service(ServiceOptions(), 0, None)


def _for_delivery(settings: Settings) -> Settings:
    from hailgrid_replay.playing.city import MEAL_STOP_S

    usual: dict[str, Any] = {"policy": "delivery", "reposition": True, "stop_time_s": MEAL_STOP_S}
    return dataclasses.replace(
        settings, **{name: usual[name] for name in usual.keys() - given_settings(settings).keys()}
    )


def _workload(
    path: Paths | None,
    options: TraceOptions,
    fleet: FleetOptions,
    settings: Settings,
    duration_s: float,
    delivery: bool,
) -> "Workload":
    from hailgrid_replay.playing.city import generated_city, generated_kitchens

    if path is not None:
        return load_workload(path, options, fleet, settings)
    of_a_place = {
        "--roads": settings.roads,
        "--cities": settings.cities,
        "--drivers": fleet.drivers,
        "--from": options.start,
        "--to": options.end,
    }
    for name, value in of_a_place.items():
        if value is not None:
            raise InputError(f"{name} needs a TRACE: the generated city has its own place and time")
    generate, per_s = (generated_kitchens, _MEALS_PER_S) if delivery else (generated_city, _ORDERS_PER_S)
    city = generate(settings.seed, orders=math.ceil(per_s * duration_s), duration_s=duration_s)
    city = dataclasses.replace(city, roam=fleet.roam or fleet.to_ranks, to_ranks=fleet.to_ranks)
    city = dataclasses.replace(city, fleet=fleet.size or city.fleet, mishaps=fleet.rates())
    city = dataclasses.replace(city, report_every_s=fleet.report_every_s)
    return city.with_added_cars(fleet.add_cars, settings.seed)


def _pace_text(pace: float) -> str:
    return "flat out" if pace == math.inf else f"at {pace:g} times real time"


def _run_in_process(workload: "Workload", settings: Settings, partitions: int, out: Path | None) -> None:
    from hailgrid_replay.playing.simulate import simulate
    from hailgrid_streams.worker.warm_up import warm_up

    warm_up(settings)  # So that throughput does not include compiling.
    with progress_bar("Simulating") as progress:
        summary = simulate(workload, settings, partitions=partitions, out=out, progress=progress)
    throughput = summary["events"] / max(summary["dispatch_seconds"], 1e-6)
    show_summary({**summary, "events_per_s": throughput}, out)
    click.echo(f"{'Latency':<13}not measured: in one process, messages take no time")
