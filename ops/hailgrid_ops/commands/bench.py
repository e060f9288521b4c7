"""`hailgrid bench`: every speed figure, beside its baseline."""

import json
import signal
import tempfile
from contextlib import ExitStack
from dataclasses import asdict
from importlib import import_module
from pathlib import Path

import click

from hailgrid.errors import InputError
from hailgrid_ops.bench.figures import Bench

PARTS = (
    "matcher",
    "in-process",
    "commands",
    "growth",
    "kafka-throughput",
    "kafka-latency",
    "kafka-partitions",
)
_USUAL_SCENARIO = Path("../shared/scenarios/evening")


@click.command("bench")
@click.option(
    "--out", type=click.Path(file_okay=False, path_type=Path), help="Folder for bench.json and charts."
)
@click.option("--only", type=click.Choice(PARTS), multiple=True, help="Run this part alone. May be repeated.")
@click.option(
    "--scenario",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="Folder with orders.csv and drivers.csv. If not given, the benchmarks' evening scenario "
    "where that is present, or else a generated city.",
)
@click.option("--quick", is_flag=True, help="Tiny sizes, to see that it works.")
def command(out: Path | None, only: tuple[str, ...], scenario: Path | None, quick: bool) -> None:
    """Measure speed beside the baselines. Run it on a quiet machine; a missed target does not make it fail."""
    from hailgrid_ops.bench.hardware import hardware

    if not hasattr(signal, "SIGSTOP") and any(part.startswith("kafka") for part in only or PARTS):
        raise InputError("the Kafka parts need Unix signals, which Windows lacks; choose others with --only")
    scenario = scenario or (_USUAL_SCENARIO if _USUAL_SCENARIO.is_dir() else None)
    played = str(scenario) if scenario and not quick else "a generated city"
    click.echo(f"Hardware: {hardware()}\nScenario: {played}\n")
    with ExitStack() as stack:
        folder = out or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="hailgrid-bench-")))
        folder.mkdir(parents=True, exist_ok=True)
        bench, figures = Bench(scenario, folder, quick), []
        for part in only or PARTS:
            for figure in import_module(f"hailgrid_ops.bench.{part.replace('-', '_')}").measure(bench):
                click.echo(figure.line())
                figures.append({"part": part, **asdict(figure), "met": figure.met})
            record = {"v": 1, "hardware": hardware(), "scenario": played, "quick": quick, "figures": figures}
            (folder / "bench.json").write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")
    verdicts = [figure["met"] for figure in figures if figure["met"] is not None]
    click.echo(f"\n{verdicts.count(True)} of {len(verdicts)} targets met.")
