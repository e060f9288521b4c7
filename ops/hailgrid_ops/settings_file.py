"""The TOML file of settings: each key is a flag's name, and gives that flag's default.

One file serves every command. A table named after a command, such as `[watch]`, holds what is for it alone.
"""

import datetime
from collections.abc import Iterator
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import click

from hailgrid.errors import InputError
from hailgrid.text import key_of_words, parse_toml
from hailgrid_replay.reading.text_file import read_text


def load_settings_file(context: click.Context, _: click.Parameter, path: str | None) -> None:
    """Make the file's values the running command's defaults."""
    if path is None or context.resilient_parsing:
        return
    root, running = context.find_root(), context.command_path.split()
    running = running[len(root.command_path.split()) :]
    values = parse_toml(read_text(Path(path)), path)
    context.default_map = _defaults(context, Path(path), values, root.command, running)


def _defaults(
    context: click.Context,
    path: Path,
    values: dict[str, Any],
    scope: click.Command,
    running: list[str] | None,
) -> dict[str, Any]:
    """The running command's values in one table. `running` names it from `scope` down; None if elsewhere."""
    own = _flags(context.command) if running is not None else {}
    commands = scope.list_commands(context) if isinstance(scope, click.Group) else []
    commands = [name for name in commands if name != "set"]  # That table holds the policy's options.
    defaults: dict[str, Any] = {}
    inner: dict[str, Any] = {}
    seen: set[str] = set()
    for written, value in values.items():
        key = key_of_words(written)
        if isinstance(value, dict) and isinstance(scope, click.Group) and key in commands:
            below = running[1:] if running and running[0] == key else None
            inner |= _defaults(context, path, value, scope.get_command(context, key) or scope, below)
            continue
        if key in seen:
            raise InputError(f"{path} sets {key} twice")
        seen.add(key)
        if key in own:
            defaults[str(own[key].name)] = _value(context, own[key], value, f"{path}: {written}")
        elif not any(key in _flags(command) for command in _commands(context, scope)):
            known = {name for command in _commands(context, scope) for name in _flags(command)}
            close = get_close_matches(key, sorted(known) + commands, 1)
            hint = f"did you mean {close[0]}?" if close else "a key is a flag's name, without its dashes"
            raise InputError(f"{path}: there is no setting {written!r}; {hint}")
    return defaults | inner


def _flags(command: click.Command) -> dict[str, click.Option]:
    options = [param for param in command.params if isinstance(param, click.Option) and param.expose_value]
    return {name.lstrip("-"): option for option in options for name in option.opts}


def _commands(context: click.Context, scope: click.Command) -> Iterator[click.Command]:
    """Every command in a group, each imported only when it is reached."""
    yield scope
    if isinstance(scope, click.Group):
        for name in scope.list_commands(context):
            if command := scope.get_command(context, name):
                yield from _commands(context, command)


def _value(context: click.Context, option: click.Option, value: object, where: str) -> object:
    """The value as it would be typed after the flag, checked by the flag's own type."""
    takes_list = option.multiple or option.nargs != 1 or "," in (option.metavar or "")
    if isinstance(value, dict | list) and not takes_list and option.type is not click.STRING:
        raise InputError(f"{where} takes one value, not a list or table")
    if isinstance(value, dict):
        if "=" not in (option.metavar or ""):
            raise InputError(f"{where} takes a value, not a table")
        items = [f"{name}={_typed(item, where)}" for name, item in value.items()]
    else:
        items = [_typed(item, where) for item in (value if isinstance(value, list) else [value])]
    if isinstance(value, bool) and not option.is_flag:
        if option.flag_value == "":  # Its value may be left out.
            return "" if value else None
        raise InputError(
            f"{where} takes a {'value' if option.type is click.STRING else 'number or name'}, not {items[0]}"
        )
    typed = items if option.multiple or option.nargs != 1 else ",".join(items)
    try:
        return option.type_cast_value(context, typed)
    except click.BadParameter as error:
        raise InputError(f"{where}: {error.message}") from None


def _typed(value: object, where: str) -> str:
    if isinstance(value, dict | list):
        raise InputError(f"{where} cannot hold a list or table within another")
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).lower() if isinstance(value, bool) else str(value).strip()
