"""docs/reference/messages.md: the public structs with their docstrings, and the states and reasons."""

import inspect
import types
from typing import Literal, Union, get_args, get_origin

import msgspec

from hailgrid import model
from hailgrid_streams.wire.formats import DeadLetter
from tests.public.reference.meanings import COMMON_FIELDS, DRIVER_STATES, REASONS, TRIP_STATES
from tests.public.reference.source import WRITTEN, code, docstring_of, table

HEAD = f"""# Message reference

This page lists the fields of every event that you can send and every record that you can read, then the
[states](#states) and the [reasons](#reasons). [Messages](../connect/messages.md) explains how to use them.
{WRITTEN}

Each message is a map whose `type` is the name in its heading. Times are Unix seconds, and coordinates are WGS
84 degrees. Any message may also have `v`, the version of the format, which is 1 if absent. The messages of a
replay have `run`, the id of that replay, and live consumers should skip them.
"""
SECTIONS = {
    "Events of the orders topic": get_args(model.OrderEvent),
    "Events of the drivers topic": get_args(model.DriverEvent),
    "Records of the assignments topic": get_args(model.OrderRecord),
    "Records of the trips, fleet, advice and dead-letter topics": (
        model.Trip,
        model.FleetRecord,
        model.Advice,
        DeadLetter,
    ),
    "Parts of messages": (model.Stop, model.Waypoint, model.Via, model.Heading),
}
TYPES = {str: "text", float: "number", int: "integer", bool: "boolean", bytes: "bytes"}


def page():
    parts = [HEAD]
    for title, kinds in SECTIONS.items():
        parts.append(f"## {title}\n")
        for kind in kinds:
            parts += [f"### `{kind.__struct_config__.tag or kind.__name__}`\n", inspect.getdoc(kind) + "\n"]
            parts.append(table(("Field", "Type", "If absent", "Meaning"), rows(kind)))
    parts += ["## States\n", "### States of a trip\n", meanings("State", TRIP_STATES)]
    parts += ["### States of a driver\n", "A driver's state is the first of these that is true.\n"]
    parts += [meanings("State", DRIVER_STATES), "## Reasons\n"]
    parts.append("Later releases may add reasons, so accept those that you do not know.\n")
    for (title, introduction), reasons in REASONS.items():
        parts += [f"### {title}\n", introduction + "\n", meanings("Reason", reasons)]
    return "\n".join(parts)


def meanings(what, entries):
    return table((what, "Meaning"), [(code(*names.split()), text) for names, text in entries.items()])


def rows(kind):
    return [
        (code(spec.name), type_of(spec.type), absent(spec), meaning_of(kind, spec.name))
        for spec in msgspec.structs.fields(kind)
        if spec.name not in ("run", "v")
    ]


def meaning_of(kind, name):
    return docstring_of(kind, name) or COMMON_FIELDS.get(name, "")


def absent(spec):
    if spec.required or spec.default != spec.default:  # NaN stands for a drop-off that was left out.
        return "Required"
    return "" if spec.default in (None, ()) else code(msgspec.json.encode(spec.default).decode())


def type_of(hint):
    origin, members = get_origin(hint), get_args(hint)
    if origin in (Union, types.UnionType):
        return " or ".join(type_of(each) for each in members if each is not types.NoneType)
    if origin is Literal:
        return code(*members) if len(members) <= 3 else "[state](#states)"
    if origin is tuple:
        return f"list of {type_of(members[0])}"
    return TYPES.get(hint) or f"[`{hint.__name__}`](#{hint.__name__.lower()})"
