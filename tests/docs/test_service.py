"""The service's pages name what the code has."""

import re

from hailgrid_service.api.app import openapi
from hailgrid_service.metrics import ServiceMetrics
from hailgrid_service.records.tables import schema
from tests.support.pages import CHECKOUT

SERVICE, RECORDS = ((CHECKOUT / "docs" / name).read_text("utf-8") for name in ("service.md", "records.md"))


def test_the_routes_are_those_of_the_api():
    routes = {
        f"{method.upper()} {re.sub(r'{.*?}', 'ID', path.replace('{secret}', 'SECRET'))}"
        for path, methods in openapi()["paths"].items()
        for method in methods
    }
    assert set(re.findall(r"`((?:GET|POST|DELETE) /v1/[^`]*)`", SERVICE)) == routes


def test_every_metric_and_table_is_named():
    metrics = [each.name for each in ServiceMetrics().registry.collect() if each.name.startswith("hailgrid")]
    assert [name for name in metrics if f"`{name.removeprefix('hailgrid_service_')}" not in SERVICE] == []
    assert [name for name in schema.tables if f"`{name}`" not in RECORDS] == []
