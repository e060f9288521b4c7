"""docs/reference/commands.md: click's commands and flags, the policies' options, and the mishaps."""

import inspect
from dataclasses import fields

import click

from hailgrid.policies import Traits, load_policy
from hailgrid.policies.registry import _BUILT_IN
from hailgrid.settings import Settings
from hailgrid_ops.cli import COMMANDS, hailgrid
from hailgrid_replay.reading.fleet_options import FleetOptions
from hailgrid_replay.reading.mishaps import NAMES, Mishaps
from hailgrid_replay.reading.trace_options import TraceOptions
from hailgrid_streams.connection import Connection
from tests.public.reference.source import WRITTEN, code, docstring_of, table

HEAD = f"""# Commands and flags

This page lists every `hailgrid` command and flag, the [options of each policy](#policy-options) and the
[mishaps](#mishaps). {WRITTEN}

A flag can also be given as an environment variable, or as a key in the TOML file that `--config FILE` names.
The variable for `--max-pickup` is `HAILGRID_MAX_PICKUP`, and the key is `max-pickup`. The flags that many
commands share stand once, in the first four sections. A value shown as `S` is in seconds. [Running
workers](../run/workers.md) explains the settings file.
"""
GROUPS = {
    "Dispatch settings": (Settings, "simulate"),
    "Trace flags": (TraceOptions, "simulate"),
    "Fleet flags": (FleetOptions, "simulate"),
    "Connection flags": (Connection, "worker"),
}
"""Each group's dataclass, and a command that takes all of its flags."""


def page():
    commands = dict(walk(hailgrid, "hailgrid"))
    groups = {title: group_of(kind, commands[f"hailgrid {name}"]) for title, (kind, name) in GROUPS.items()}
    parts = [
        HEAD,
        table(("Command", "What it does"), [(link(name), text) for name, text in COMMANDS.items()]),
    ]
    for title, options in groups.items():
        rows = [(*row(each), code(each.opts[0][2:]), code(each.envvar)) for each in options]
        parts += [f"## {title}\n", table(("Flag", "Default", "Meaning", "Key", "Variable"), rows)]
    for name, command in list(commands.items())[1:]:
        parts += describe(name, command, groups)
    return "\n".join([*parts, *policy_options(), *mishaps()])


def link(name):
    return f"[`{name}`](#hailgrid-{name})"


def walk(command, name):
    yield name, command
    if isinstance(command, click.Group):
        context = click.Context(command)
        for word in command.list_commands(context):
            yield from walk(command.get_command(context, word), f"{name} {word}")


def options_of(command):
    return [each for each in command.params if isinstance(each, click.Option)]


def group_of(kind, command):
    flags = {spec.metadata.get("flag", "").split(" ")[0] for spec in fields(kind)}
    flags |= {"--set"} if kind is Settings else set()
    return [each for each in options_of(command) if each.opts[0] in flags]


def row(option):
    context = click.Context(hailgrid)
    written = code(*option.opts, *option.secondary_opts)
    if not option.is_flag:
        written = code(f"{option.opts[0]} {option.make_metavar(context)}")
    default = option.to_info_dict()["default"]
    if option.required:
        shown = "Required"
    elif isinstance(option.show_default, str):
        shown = option.show_default
    elif option.is_flag:
        shown = "on" if default is True else "off"
    else:
        shown = "" if default in (None, (), "") or callable(default) else value(default)
    return written, shown, option.help + ("" if option.envvar else " It has no variable.")


def value(default):
    return code(f"{default:g}" if isinstance(default, int | float) else default)


def describe(name, command, groups):
    """A command's usage and help, the groups that it takes, and every flag that differs from theirs."""
    usage = " ".join([name, *command.collect_usage_pieces(click.Context(command))])
    text = inspect.cleandoc(command.help or "").replace("\b\n", "")
    parts = [f"## `{name}`\n", f"```text\n{usage}\n```\n", f"{text}\n"]
    own = [row(each) for each in options_of(command)]
    shared = []
    for title, options in groups.items():
        taken = [each.opts[0] for each in options if row(each) in own]
        lacking = [each.opts[0] for each in options if row(each) not in own]
        group = f"[{title.lower()}](#{title.lower().replace(' ', '-')})"
        if len(taken) > len(lacking):
            shared.append(f"- The {group}" + (f", except {code(*lacking)}" if lacking else "") + ".\n")
        elif taken:
            shared.append(f"- Of the {group}: {code(*taken)}.\n")
        own = [each for each in own if each not in map(row, options)]
    if shared:
        parts += ["It takes these shared flags:\n", "".join(shared)]
    return parts + ([table(("Flag", "Default", "Meaning"), own)] if own else [])


def policy_options():
    parts = ["## Policy options\n", "Give an option as `--set NAME=NUMBER`. A switch is 0 or 1.\n"]
    for name in _BUILT_IN:
        kind = Traits.of(load_policy(name)).Options
        rows = [
            (code(spec.name), value(spec.default), docstring_of(kind, spec.name)) for spec in fields(kind)
        ]
        parts.append(f"### Policy `{name}`\n")
        parts.append(table(("Option", "Default", "Meaning"), rows) if rows else "It has no options.\n")
    return parts


def mishaps():
    usual = Mishaps()
    rows = [
        (
            code(name),
            "" if (rate := getattr(usual, name)) is None else value(rate),
            docstring_of(Mishaps, name),
        )
        for name in (*NAMES, "speed")
    ]
    return [
        "## Mishaps\n",
        "`--mishaps` alone plays these default rates, which are assumptions and not measurements. "
        "`--mishaps decline=0.3,tunnel=0` changes the rates that it names.\n"
        "A name with no rate chooses that mishap, and turns off those that the list does not name.\n",
        table(("Mishap", "Default", "What the rate is"), rows),
    ]
