"""docs/reference/api.md: the docstrings of the names that docs/connect/python.md lists."""

import re
from collections import defaultdict
from importlib import import_module

import griffe

from tests.public.reference.source import load
from tests.support.pages import CHECKOUT, prose

HEAD = """# API reference

Every [public Python name](../connect/python.md), with its docstring. `make api` writes this page from the source.
"""
WIDTH = 110
KERNEL_TYPES = re.compile(r"\b(Arrays|Bars|Metric|OrderRow|Place|Records|Words)\b")
"""A member that takes or gives one of these is for Hailgrid's own kernels, and is left out."""


def public_names(modules):
    """Each module's names, from the table in python.md. A name belongs to the first in its row that has it."""
    found = defaultdict(list)
    for listed, names in re.findall(
        r"^\| (`hailgrid.*?) \| (.*?) \|", prose(CHECKOUT / "docs/connect/python.md"), re.M
    ):
        first, *others = re.findall("`(.*?)`", listed)
        paths = [first, *(first.split(".")[0] * path.startswith(".") + path for path in others)]
        for name in re.findall(r"`([\w.]+)`", names):
            owners = [path for path in paths if name.split(".")[0] in modules[path].members]
            assert owners, f"python.md lists {name}, which is in none of {paths}"
            found[owners[0]].append(name)
    return found


def page():
    modules = load()
    names = public_names(modules)
    parts = [HEAD, " · ".join(f"[`{path}`](#{path.replace('.', '')})" for path in names) + "\n"]
    for path, listed in names.items():
        parts.append(f"## `{path}`\n")
        for name in listed:
            parts += [f"### `{name}`\n", *describe(name, target_of(modules[f"{path}.{name}"]))]
    return "\n".join(parts)


def target_of(thing):
    return thing.final_target if thing.is_alias else thing


def describe(name, thing):
    """Paragraphs: a function's signature; a class's constructor, fields and methods."""
    if not thing.is_class:
        return ([signature(name, thing)] if thing.is_function else []) + text_of(thing)
    members = [target_of(member) for key, member in thing.all_members.items() if not key.startswith("_")]
    members = [member for member in members if not is_for_kernels(member)]
    members.sort(key=lambda member: member.parent.path != thing.path)  # Its own before the inherited.
    init = thing.all_members.get("__init__")
    written = init is not None and bool(target_of(init).lineno)  # A dataclass's is made up, from its fields.
    parts = [signature(name, target_of(init))] if written and not is_for_kernels(target_of(init)) else []
    parts += text_of(thing)
    fields = [member for member in members if member.is_attribute and (member.docstring or not written)]
    if fields:
        parts.append("| Field | Type | Default | Meaning |\n|---|---|---|---|\n" + "".join(map(row, fields)))
    for method in members:
        if method.is_function and method.docstring:
            parts += [signature(f"{name}.{method.name}", method), *text_of(method)]
    return parts


def is_for_kernels(member):
    hints = signature("", member) if member.is_function else str(getattr(member, "annotation", ""))
    return bool(KERNEL_TYPES.search(hints))


def text_of(thing):
    """The docstring, with its `Args:` and like sections as lists."""
    if not thing.docstring:
        return []
    text = re.sub(r"^([A-Z]\w+:)\n(?=    )", r"\1\n\n", thing.docstring.value, flags=re.MULTILINE)
    text = re.sub(r"^    (\*?\w+): ", r"- `\1`: ", text, flags=re.MULTILINE)
    return [re.sub(r"^ {8}", "  ", text, flags=re.MULTILINE) + "\n"]


def signature(name, function):
    words = []
    for parameter in function.parameters:
        kind = parameter.kind.name
        if parameter.name in ("self", "cls"):
            continue
        if kind == "keyword_only" and not any(word.startswith("*") for word in words):
            words.append("*")
        stars = {"var_positional": "*", "var_keyword": "**"}.get(kind, "")
        hint = f": {parameter.annotation}" if parameter.annotation else ""
        default = f" = {parameter.default}" if parameter.default is not None and not stars else ""
        words.append(f"{stars}{parameter.name}{hint}{default}")
    result = f" -> {function.returns}" if function.returns and function.name != "__init__" else ""
    line = f"{name}({', '.join(words)}){result}"
    if len(line) > WIDTH:
        line = f"{name}(\n" + "".join(f"    {word},\n" for word in words) + f"){result}"
    return f"```text\n{line}\n```\n"


def row(field):
    default, meaning = field.value, field.docstring.value if field.docstring else ""
    if isinstance(default, griffe.ExprCall) and str(default.function) == "setting":
        spec = getattr(import_module(field.module.path), field.parent.name).__dataclass_fields__[field.name]
        default, meaning = (
            repr(spec.default),
            f"{spec.metadata['help']} (`{spec.metadata['flag'].split()[0]}`)",
        )
    elif "instance-attribute" in field.labels and "class-attribute" not in field.labels:
        default = None
    elif isinstance(default, griffe.ExprCall) and (
        factory := re.search(r"default_factory=(\w+)", str(default))
    ):
        default = f"{factory[1]}()"
    if "property" in field.labels:
        meaning = f"Read-only. {meaning}"
    cells = [f"`{cell}`" if cell is not None else "" for cell in (field.name, field.annotation, default)]
    return (
        "| " + " | ".join(" ".join(cell.split()).replace("|", r"\|") for cell in (*cells, meaning)) + " |\n"
    )
