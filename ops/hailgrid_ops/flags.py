"""Flags made from dataclasses of settings. A flag beats a `HAILGRID_*` variable, which beats the file."""

import dataclasses
import functools
import math
import os
import types
import typing
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

import click

from hailgrid.errors import InputError
from hailgrid_ops.needs import warn_of_idle_flags
from hailgrid_ops.settings_file import load_settings_file
from hailgrid_replay.reading.trace_options import Paths, name_of

_Command = Callable[..., Any]


class _Flag(click.Option):
    def type_cast_value(self, ctx: click.Context, value: Any) -> Any:
        """Blame the variable, not the flag, for a bad value that came from it."""
        try:
            return super().type_cast_value(ctx, value)
        except click.BadParameter as error:
            if value is not None and value == os.environ.get(str(self.envvar)):
                error.param_hint = str(self.envvar)
            raise


class TraceCommand(click.Command):
    """A command on which a flag whose value may be left out does not swallow the trace that follows it."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        optional = {param.opts[0] for param in self.params if getattr(param, "flag_value", None) == ""}
        spelled = [
            f"{word}=" if word in optional and (os.path.exists(following) or "*" in following) else word
            for word, following in pairwise([*args, ""])
        ]
        return super().parse_args(ctx, spelled)


def flag(*declarations: str, **attributes: Any) -> Callable[[_Command], _Command]:
    """A `click.option` that shows its default, and is also read from `HAILGRID_<FLAG>` and the settings file."""
    attributes.setdefault("show_default", not isinstance(attributes.get("default", False), bool))
    name = next((name for name in declarations if name.startswith("--")), declarations[0])
    return click.option(*declarations, cls=_Flag, envvar=variable_of(name), **attributes)


def variable_of(flag_name: str) -> str:
    """The environment variable that stands for a flag."""
    return "HAILGRID_" + flag_name.partition("/")[0].lstrip("-").replace("-", "_").upper()


class _SeveralPaths(tuple[Path, ...]):
    def __str__(self) -> str:
        return name_of(self)


def paths_argument(metavar: str, *, required: bool = True) -> Callable[[_Command], _Command]:
    """An argument of files, folders or globs. The command's `path` is one, a tuple of several, or None."""

    def gathered(
        _context: click.Context, _parameter: click.Parameter, paths: tuple[Path, ...]
    ) -> Paths | None:
        return _SeveralPaths(paths) if len(paths) > 1 else next(iter(paths), None)

    kind = click.Path(path_type=Path)
    return click.argument("path", metavar=metavar, nargs=-1, required=required, type=kind, callback=gathered)


config_flag = flag(
    "--config",
    type=click.Path(dir_okay=False),
    is_eager=True,
    expose_value=False,
    callback=load_settings_file,
    metavar="FILE",
    help="TOML file of settings, keyed by flag name.",
)
json_flag = flag("--json", "as_json", is_flag=True, help="Print one JSON object.")
trace_argument = paths_argument("TRACE...")
optional_trace_argument = paths_argument("[TRACE...]", required=False)
results_flag = flag(
    "--out", required=True, type=click.Path(file_okay=False, path_type=Path), help="Folder for the results."
)


def flags_of(
    kind: type[Any], argument: str, *, only: tuple[str, ...] | None = None, **defaults: Any
) -> Callable[[_Command], _Command]:
    """Offer the `setting` fields of a dataclass as flags, and pass the command one instance as `argument`.

    `only` names the fields that make sense for the command; keyword arguments replace fields' defaults.
    A value shown in brackets, as in "--mishaps [RATES]", may be left out and is then "". See `TraceCommand`.
    A flag that takes conditions on columns may be repeated.
    """
    specs = [spec for spec in dataclasses.fields(kind) if only is None or spec.name in only]
    flagged = [spec for spec in specs if "flag" in spec.metadata]
    has_options = any(spec.name == "options" for spec in specs)
    hints = typing.get_type_hints(kind)

    def decorate(command: _Command) -> _Command:
        @functools.wraps(command)
        def collect(**values: Any) -> Any:
            fields = {spec.name: values.pop(f"{argument}_{spec.name}") for spec in flagged}
            if has_options:
                in_file = (click.get_current_context().default_map or {}).get(f"{argument}_options", ())
                fields["options"] = dict(map(_option_pair, (*in_file, *values.pop(f"{argument}_options"))))
            instance = kind(**{**defaults, **fields})
            warn_of_idle_flags()
            return command(**values, **{argument: instance})

        decorated: _Command = collect
        if has_options:
            decorated = flag(
                "--set",
                f"{argument}_options",
                multiple=True,
                metavar="NAME=VALUE",
                help="An option of the policy. May be repeated.",
            )(decorated)
        for spec in reversed(flagged):
            name, _, metavar = spec.metadata["flag"].partition(" ")
            value_type = _without_none(hints[spec.name])
            shape = {"is_flag": True} if value_type is bool else {"type": value_type, "metavar": metavar}
            if metavar.startswith("["):
                shape |= {"is_flag": False, "flag_value": ""}
            if metavar.startswith("COLUMN="):
                shape |= {"type": _Conditions(), "multiple": True, "callback": _joined}
            decorated = flag(
                f"{name}/--no-{name[2:]}" if value_type is bool else name,
                f"{argument}_{spec.name}",
                default=defaults.get(spec.name, spec.default),
                help=spec.metadata["help"],
                **shape,
            )(decorated)
        return decorated

    return decorate


class _Conditions(click.types.StringParamType):
    envvar_list_splitter = "\n"  # A condition may have spaces.


def _joined(_context: click.Context, _parameter: click.Parameter, conditions: tuple[str, ...]) -> str | None:
    return ",".join(conditions) or None


def _without_none(hint: Any) -> Any:
    if isinstance(hint, types.UnionType):
        return next(member for member in typing.get_args(hint) if member is not types.NoneType)
    return hint


def _option_pair(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        number = float({"true": "1", "false": "0"}.get(value.strip().lower(), value))
    except ValueError:
        number = math.nan
    if math.isnan(number) or not name.strip():
        raise InputError(f"--set {text!r} is not NAME=NUMBER")
    return name.strip().lower().replace("-", "_"), number
