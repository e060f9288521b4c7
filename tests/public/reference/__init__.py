"""Makes the pages of docs/reference from the source. `make api` runs it. Each page has a module of its name."""

from importlib import import_module

from tests.support.pages import CHECKOUT

NAMES = ("api", "commands", "messages", "routes", "metrics")


def path_of(name):
    return CHECKOUT / "docs/reference" / f"{name}.md"


def text_of(name):
    return import_module(f"{__name__}.{name}").page()
