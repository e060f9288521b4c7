"""The `hailgrid` command. A command's module is imported only when it runs, so that `--help` is quick."""

import os
import sys
from importlib import import_module
from typing import cast

import click

from hailgrid.errors import HailgridError

COMMANDS = {
    "demo": "Run a city through a local Kafka and two workers.",
    "simulate": "Dispatch a trace in one process.",
    "compare": "Run policies side by side, against hindsight.",
    "audit": "Check a run's outcomes against the rules.",
    "inspect": "Say what a trace holds, and what is dropped from it.",
    "up": "Start a local cluster that stays up.",
    "status": "Show the local cluster's broker and workers.",
    "scale": "Change the number of workers.",
    "repartition": "Change or rebalance the zones.",
    "down": "Stop the local cluster.",
    "worker": "Run one worker.",
    "replay": "Feed a trace to Kafka and measure the assignments.",
    "tail": "Print assignments as JSON lines.",
    "watch": "Show a cluster on a live map.",
    "roads": "Prepare and query a road network.",
    "hitch": "Match riders with drivers who are going their way.",
    "plan": "Plan known orders over drivers' shifts.",
    "paper": "Repeat a paper's experiments.",
    "bench": "Measure speed beside the baselines.",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return cast(click.Command, import_module(f"hailgrid_ops.commands.{cmd_name}").command)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(package_name="hailgrid")
def hailgrid() -> None:
    """A real-time dispatcher for ride-hailing and delivery fleets."""


def main() -> None:
    """Run a command. Bad usage or input exits 2 with its cause; Ctrl-C exits 130."""
    # Matrices here are small, and idle BLAS threads would take CPU from the workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        sys.exit(hailgrid.main(prog_name="hailgrid", standalone_mode=False))
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except click.Abort:
        sys.exit(130)
    except (HailgridError, OSError) as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(2)
