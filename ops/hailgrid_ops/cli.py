"""The `hailgrid` command."""

import gc
import os
import sys
from importlib import import_module

import click

from hailgrid.errors import HailgridError
from hailgrid_ops.progress import show_compiling

COMMANDS = {
    "demo": "Run a city through a local Kafka and two workers.",
    "sample": "Write a small generated city's orders, drivers and roads.",
    "simulate": "Dispatch a trace in one process.",
    "sumo": "Dispatch a trace to the taxis of Eclipse SUMO.",
    "compare": "Run policies side by side, against hindsight.",
    "patience": "Fit how long riders wait, from the cancellations seen.",
    "train": "Train a policy on a trace.",
    "audit": "Check a run's outcomes against the rules.",
    "inspect": "Say what a trace holds, and what is dropped from it.",
    "up": "Start a local cluster that stays up.",
    "status": "Show the local cluster's broker and workers.",
    "scale": "Change the number of workers.",
    "set": "Change the policy or settings of a running cluster.",
    "repartition": "Change or rebalance the zones.",
    "down": "Stop the local cluster.",
    "worker": "Run one worker.",
    "serve": "Serve the HTTP API, and keep the records.",
    "token": "Create, list and revoke the service's tokens.",
    "topics": "Print or check the topics and access rules that are needed.",
    "replay": "Feed a trace to Kafka and measure the assignments.",
    "tail": "Print assignments or trips as JSON lines.",
    "order": "Show, assign, unassign, cancel or finish an order.",
    "driver": "Show a driver.",
    "watch": "Show a cluster on a live map.",
    "export": "Write a period's trips and earnings, and the files to play it again.",
    "roads": "Prepare and query a road network.",
    "traffic": "Fit a traffic model to past trips.",
    "hitch": "Match riders with drivers who are going their way.",
    "plan": "Plan known orders over drivers' shifts.",
    "paper": "Repeat a paper's experiments.",
    "bench": "Measure speed beside the baselines.",
}


class _LazyGroup(click.Group):
    """The `COMMANDS`. Each is a module of `commands`, imported only when it runs so that `--help` is quick."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"hailgrid_ops.commands.{cmd_name}").command if cmd_name in COMMANDS else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@click.group(
    cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(package_name="hailgrid")
def hailgrid() -> None:
    """A real-time dispatcher for ride-hailing and delivery fleets."""


def main() -> None:
    """Run a command. Bad usage or input exits 2 with its cause; Ctrl-C exits 130."""
    # Matrices here are small, and idle BLAS threads would take CPU from the workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A run makes millions of short-lived objects and next to no cycles.
    gc.set_threshold(20_000, 20, 50)
    if not {"worker", "serve"} & set(sys.argv[1:2]):  # Their standard error is a log in JSON.
        show_compiling()
    try:
        sys.exit(hailgrid.main(prog_name="hailgrid", standalone_mode=False))
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except click.Abort:
        exec(
            ""
        )  # If Ctrl-C came within an `exec`, Python takes it as unhandled until the next, and dies of SIGINT.
        sys.exit(130)
    except (HailgridError, OSError) as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(2)
    finally:
        gc.freeze()  # Or Python would search all of Numba's objects for cycles, several times, as it exits.
