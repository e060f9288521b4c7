"""Which settings the user gave, for commands whose defaults come from a cluster."""

import dataclasses
from typing import Any

import click
from click.core import ParameterSource

from hailgrid.cities_file import open_cities
from hailgrid.settings import Settings

GIVEN_FIELDS = [spec for spec in dataclasses.fields(Settings) if spec.name != "digests"]
"""Those that a user can give."""


def given_settings(settings: Settings, argument: str = "settings") -> dict[str, Any]:
    """The fields set by a flag, a variable or the settings file, with `roads` as a built file."""
    from hailgrid_replay.reading.roads import with_built_roads

    context, settings = click.get_current_context(), with_built_roads(settings)
    return {
        spec.name: getattr(settings, spec.name)
        for spec in GIVEN_FIELDS
        if context.get_parameter_source(f"{argument}_{spec.name}") is not ParameterSource.DEFAULT
    }


def given_partitions(partitions: int, settings: Settings) -> int:
    """The running command's `--partitions`. If that is only its default, there is at least one for each city."""
    is_default = click.get_current_context().get_parameter_source("partitions") is ParameterSource.DEFAULT
    return max(partitions, len(open_cities(settings.cities))) if is_default else partitions
