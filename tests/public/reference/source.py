"""The packages' source with its docstrings, and the tables that the pages make of it."""

import gc
from functools import cache

import griffe

from tests.support.pages import CHECKOUT

PACKAGES = {
    "hailgrid": "dispatch",
    "hailgrid_streams": "streams",
    "hailgrid_replay": "replay",
    "hailgrid_ops": "ops",
}
WRITTEN = "`make api` writes this page from the source."


@cache
def load():
    """The packages' source."""
    loader = griffe.GriffeLoader(search_paths=[CHECKOUT / folder for folder in PACKAGES.values()])
    gc.collect()  # Before Python 3.11.8, parsing fails if a finalizer parses too, as one that logs a traceback does.
    for package in PACKAGES:
        loader.load(package)
    loader.resolve_aliases(external=False)
    return loader.modules_collection


def declared(kind, field):
    """A field of a class, as the nearest class that has it declares it."""
    owner = next(each for each in kind.__mro__ if field in vars(each).get("__annotations__", {}))
    return load()[f"{owner.__module__}.{owner.__qualname__}.{field}"]


def docstring_of(kind, field):
    docstring = declared(kind, field).docstring
    return docstring.value if docstring else ""


def code(*names):
    return ", ".join(f"`{name}`" for name in names)


def table(head, rows):
    """A Markdown table. A cell may have line breaks and bars."""
    lines = [" | ".join(" ".join(cell.split()).replace("|", r"\|") for cell in row) for row in (head, *rows)]
    first, *others = (f"| {line} |\n" for line in lines)
    return first + "|---" * len(head) + "|\n" + "".join(others)
