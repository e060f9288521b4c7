"""docs/reference/routes.md: the service's OpenAPI description, with the roles that each route lets in."""

from hailgrid_service.api.app import _routes, openapi
from tests.public.reference.source import WRITTEN, code, table

HEAD = f"""# Routes

This page lists the routes of [the HTTP service](../connect/service.md), and then their [bodies](#bodies). A
running service has the same description at `/openapi.json`. {WRITTEN}

The [message reference](messages.md) explains the fields that a body shares with an event, a trip or a fleet
record.
"""


def page():
    described, roles = openapi(), {route.handler_name: route.opt.get("roles") for route in _routes()}
    parts, errors = [HEAD], {}
    for path, methods in described["paths"].items():
        for method, route in methods.items():
            parts += [f"## `{method.upper()} {path}`\n", route["description"] + "\n"]
            parts += describe(route, roles[route["operationId"]])
            errors |= {key: each["description"] for key, each in route["responses"].items() if key >= "400"}
    parts += ["## Errors\n", "The body of an error is a [`ProblemAnswer`](#problemanswer).\n"]
    parts += [table(("Status", "Meaning"), sorted(errors.items())), "## Bodies\n"]
    for name, schema in sorted(described["components"]["schemas"].items()):
        parts += [f"### `{name}`\n", *([schema["description"] + "\n"] if "description" in schema else [])]
        rows = [
            (code(field), type_of(each), "Yes" if field in schema.get("required", ()) else "")
            for field, each in schema.get("properties", {}).items()
        ]
        parts.append(table(("Field", "Type", "Required"), rows))
    return "\n".join(parts)


def describe(route, roles):
    facts = [f"Roles: {code(*sorted(roles))}" if route.get("security") else "It needs no token"]
    if {"token_in_query": []} in route.get("security", ()):
        facts.append("The token may be given as `?token=`")
    if body := content_of(route.get("requestBody", {})):
        facts.append(f"Body: {body}")
    for status, answer in route["responses"].items():
        if status < "400":
            facts.append(f"Answer {status}: {content_of(answer) or 'no body'}")
    facts.append("[Errors](#errors): " + ", ".join(sorted(key for key in route["responses"] if key >= "400")))
    rows = [
        (code(each["name"]), each["in"], type_of(each["schema"]), each.get("description", ""))
        for each in route.get("parameters", ())
        if each["in"] != "path"
    ]
    listed = "".join(f"- {fact}.\n" for fact in facts)
    return [listed, *([table(("Parameter", "In", "Type", "Meaning"), rows)] if rows else [])]


def content_of(message):
    return " or ".join(
        type_of(each.get("schema", {})) if kind == "application/json" else code(kind)
        for kind, each in message.get("content", {}).items()
    )


def type_of(schema):
    if "$ref" in schema:
        name = schema["$ref"].rpartition("/")[2]
        return f"[`{name}`](#{name.lower()})"
    if choices := schema.get("oneOf") or schema.get("anyOf"):
        return " or ".join(dict.fromkeys(type_of(each) for each in choices if each.get("type") != "null"))
    if values := schema.get("enum") or ([schema["const"]] if "const" in schema else ()):
        return code(*(each for each in values if each is not None))
    if schema.get("type") == "array":
        return f"list of {type_of(schema.get('items', {}))}"
    kind = schema.get("type", "JSON")
    return kind if isinstance(kind, str) else " or ".join(each for each in kind if each != "null")
