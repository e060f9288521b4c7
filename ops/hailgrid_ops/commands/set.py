"""`hailgrid set`: change the dispatch settings of a cluster."""

import time

import click
from click.core import ParameterSource

from hailgrid.settings import Settings
from hailgrid_ops.commands.cluster_flags import cluster_flags, say
from hailgrid_ops.flags import config_flag, flags_of
from hailgrid_ops.given import GIVEN_FIELDS, given_settings
from hailgrid_ops.needs import warn_of_idle_flags
from hailgrid_streams.connection import Connection

_FIELDS = {spec.metadata.get("flag", "--set").split()[0][2:]: spec for spec in GIVEN_FIELDS}


@click.command("set")
@flags_of(Settings, "settings")
@click.option(
    "--reset",
    multiple=True,
    type=click.Choice(list(_FIELDS)),
    metavar="NAME",
    help="Put a setting back to its default, as in `--reset roads`. May be repeated.",
)
@cluster_flags
@config_flag
def command(settings: Settings, reset: tuple[str, ...], connection: Connection) -> None:
    """Change the policy or any dispatch setting while workers run. With no setting, print them all.

    Only the settings on this command line change, not those in variables or a settings file. It acts on the
    local cluster under --dir, or with --broker on any.
    """
    from hailgrid_ops.processes import unwinding_on_signals
    from hailgrid_streams.admin import require_cluster, wait_for_workers
    from hailgrid_streams.reconfigure import as_shown, change_settings

    source = click.get_current_context().get_parameter_source
    given = {
        name: value
        for name, value in given_settings(settings).items()
        if source(f"settings_{name}") is ParameterSource.COMMANDLINE
    }
    for name in reset:
        if (spec := _FIELDS[name]).name in given:
            raise click.UsageError(f"--{name} and --reset {name} cannot go together")
        given[spec.name] = None if spec.name == "options" else spec.default
    if not given:
        for name, value in as_shown(require_cluster(connection).settings).items():
            click.echo(f"{_flag(name)} {_shown(value)}")
        return
    say("Loading the settings on the workers, which go on dispatching meanwhile")
    with unwinding_on_signals():
        done = change_settings(connection, given)
    warn_of_idle_flags([done.cluster.settings])
    before, after = as_shown(done.before), as_shown(done.cluster.settings)
    for name in before | after:
        if before.get(name) != after.get(name):
            click.echo(f"{_flag(name)} {_shown(before.get(name))} -> {_shown(after.get(name))}")
    if before == after:
        click.echo("The cluster has these settings already.")
    elif done.paused_at is not None and wait_for_workers(connection, done.cluster):
        click.echo(f"Every zone was running again within {time.monotonic() - done.paused_at:.1f} s.")
    else:
        say("No workers are running all of the zones yet.")


def _flag(name: str) -> str:
    field, _, option = name.partition(".")
    return next(f"--{flag} {option}".strip() for flag, spec in _FIELDS.items() if spec.name == field)


def _shown(value: object) -> str:
    return "(none)" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
