"""The service's pages name what the code has. Its routes and metrics are generated; see tests/public."""

import re

from hailgrid_service.api.app import openapi
from hailgrid_service.records.tables import schema
from tests.support.pages import CHECKOUT, PAGES, prose


def test_every_route_that_a_page_names_is_in_the_api():
    def shape(route):
        return re.sub(r"{.*?}", "ID", route)

    routes = {
        shape(f"{method.upper()} {path}")
        for path, methods in openapi()["paths"].items()
        for method in methods
    }
    named = {shape(each) for page in PAGES for each in re.findall(r"`([A-Z]+ /v1/[^`?]*)", prose(page))}
    assert named == routes


def test_every_table_is_named():
    records = prose(CHECKOUT / "docs/run/records.md")
    assert [name for name in schema.tables if f"`{name}`" not in records] == []
