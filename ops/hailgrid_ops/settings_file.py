"""The TOML file of settings: each key is a flag's name, and gives that flag's default."""

import tomllib
from pathlib import Path

import click

from hailgrid.errors import InputError


def load_settings_file(context: click.Context, _: click.Parameter, path: str | None) -> None:
    """Make the file's values the running command's defaults."""
    if path is None:
        return
    try:
        values = tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: {error}") from error
    names = {
        option.removeprefix("--"): param.name for param in context.command.params for option in param.opts
    }
    defaults = {}
    for key, value in values.items():
        name = names.get(key.lower().replace("_", "-"))
        if name is None:
            raise InputError(f"{path}: there is no setting {key!r}")
        defaults[name] = [f"{k}={v}" for k, v in value.items()] if isinstance(value, dict) else value
    context.default_map = defaults
