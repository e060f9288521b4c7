"""Schemathesis makes requests from the service's own OpenAPI file, and checks each answer against it."""

import subprocess
import sys
from pathlib import Path

import jsonschema

from hailgrid.model import DriverEvent, Order
from hailgrid_service.api import bodies
from hailgrid_service.api.app import openapi
from tests.support.service import RIDE, Firm

CHECKS = [
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
    "unsupported_method",
]
"""Not among them: that all which fits the schema is taken, as the dispatcher has rules of its own; or that
nothing else is, as numbers may be text."""

HOOKS = '''
import schemathesis

@schemathesis.hook
def before_call(context, case, kwargs):
    """No made-up address is looked up. Real ids now and then take a request past the 404."""
    if isinstance(case.body, dict) and isinstance(case.body.get("url"), str):
        case.body["url"] = "http://127.0.0.1:1/" + case.body["url"]
    for name, known in {known!r}.items():
        if name in (case.path_parameters or ()) and len(str(case.path_parameters[name])) % 2:
            case.path_parameters[name] = known
'''


def test_no_request_gets_a_500_or_an_answer_that_is_not_described(broker, database_of_module, tmp_path):
    flags = ("--requests-per-second", 100_000)
    with Firm.on(broker, tmp_path, database=database_of_module, flags=flags) as firm:
        driver_id, order_id = firm.ride()
        (tmp_path / "hooks.py").write_text(HOOKS.format(known={"driver_id": driver_id, "order_id": order_id}))
        # A stream never ends, and has tests of its own.
        for token, only in (
            (firm.admin.token, ("--exclude-path", "/v1/events")),
            (firm.token("driver", driver_id), ("--include-path", "/v1/osmand")),
        ):
            run = subprocess.run(
                [
                    *(
                        Path(sys.executable).with_name("schemathesis"),
                        "run",
                        f"{firm.url()}/openapi.json",
                        *only,
                    ),
                    *("--header", f"Authorization: Bearer {token}", "--checks", ",".join(CHECKS)),
                    *("--phases", "coverage,fuzzing" if database_of_module is None else "fuzzing"),
                    *("--max-examples", "12", "--seed", "1", "--generation-database", "none", "--no-color"),
                    *("--suppress-health-check", "all"),
                ],
                cwd=tmp_path,
                env={
                    **firm.shell.environment,
                    "SCHEMATHESIS_HOOKS": str(tmp_path / "hooks.py"),
                    "NO_PROXY": "127.0.0.1",
                },
                capture_output=True,
                text=True,
            )
            assert run.returncode == 0, run.stdout[-6000:] + run.stderr[-2000:] + firm.log()[-4000:]
        assert '"error"' not in firm.log()


def test_bodies_have_every_field_of_their_events():
    unsent = {"run", "v", "surge"}
    assert (
        set(bodies.OrderBody.__struct_fields__) == {*Order.__struct_fields__, "quote_id", "details"} - unsent
    )
    assert set(bodies.DRIVER_EVENTS.values()) == set(DriverEvent.__args__)
    for body in bodies.DriverBody.__args__:
        event = bodies.DRIVER_EVENTS[body.__struct_config__.tag]
        assert set(body.__struct_fields__) == set(event.__struct_fields__) - unsent


def test_a_generated_client_is_told_what_is_optional_and_every_limit():
    described = openapi()
    assert not described["paths"]["/v1/orders/{order_id}/cancel"]["post"]["requestBody"]["required"]
    schema = {"$ref": "#/components/schemas/OrderBody", "components": described["components"]}
    fits = jsonschema.Draft202012Validator(schema).is_valid
    assert fits(RIDE | {"price": 0, "order_id": 7, "seats": None})
    for wrong in ({"price": -1}, {"priority": -1}, {"order_id": "x" * 257}, {"requires": [""]}):
        assert not fits(RIDE | wrong), wrong
