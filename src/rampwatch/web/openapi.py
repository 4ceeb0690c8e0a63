"""The OpenAPI description, made from the table of routes and the types that they answer with."""

import re
from importlib.metadata import version
from typing import Any

import msgspec
from msgspec import Struct

from rampwatch.web.access import COOKIE, READ_VARIABLE, WRITE_VARIABLE, Right
from rampwatch.web.replies import Problem
from rampwatch.web.routes import ANY_JSON, PROBES, ROUTES, Route
from rampwatch.web.schemas import INPUT_RECORDS, OUTPUT_RECORDS, Schema, one_or_many

_REFERENCE = "#/components/schemas/{name}"
_REFUSALS = {
    400: "The query or body does not fit",
    401: "No valid token",
    403: "The read token where the write token is needed, or a foreign Host or Origin",
    404: "No such site, outage, firing alert or incident",
    413: "The body is too large",
    415: "A form's content type",
    429: "Too many requests; see Retry-After",
    503: "Starting, or Redis, the broker or the archive cannot be reached; see Retry-After",
}


def describe_api() -> Schema:
    schemas = dict(INPUT_RECORDS.values())

    def schema_of(shape: Any) -> Schema:
        (schema,), components = msgspec.json.schema_components([shape], ref_template=_REFERENCE)
        schemas.update(components)
        return schema

    for record in OUTPUT_RECORDS.values():
        schema_of(record)
    paths: dict[str, Schema] = {}
    for route in ROUTES:
        media_type, shape = (
            (route.response, str) if isinstance(route.response, str) else ("application/json", route.response)
        )
        operation = paths.setdefault(route.path, {})[route.method.lower()] = {
            "operationId": route.name,
            "summary": route.summary,
            "parameters": _parameters(route),
            "security": [{"token": []}, {"cookie": []}] if route.needs else [],
            "responses": _responses(route, {media_type: {"schema": schema_of(shape)}}, _json(schema_of(Problem))),
        }
        if route.body == ANY_JSON:
            operation["requestBody"] = {"required": True, "content": _json({})}
        elif isinstance(route.body, str):
            records = one_or_many(_REFERENCE.format(name=INPUT_RECORDS[route.body][0]))
            operation["requestBody"] = {"required": True, "content": _json(records)}
        elif route.body:
            is_required = any(field.required for field in msgspec.structs.fields(route.body))
            operation["requestBody"] = {"required": is_required, "content": _json(schema_of(route.body))}
    tokens = f"{READ_VARIABLE} reads; {WRITE_VARIABLE} also writes. A monitor that has neither asks for none."
    schemes = {
        "token": {"type": "http", "scheme": "bearer", "description": tokens},
        "cookie": {"type": "apiKey", "in": "cookie", "name": COOKIE},
    }
    return {
        "openapi": "3.1.0",
        "info": {"title": "Rampwatch", "version": version("rampwatch")},
        "paths": paths,
        "components": {"schemas": schemas, "securitySchemes": schemes},
    }


def _parameters(route: Route) -> list[Schema]:
    names = re.findall(r"{(\w+)}", route.path)
    parameters = [{"name": name, "in": "path", "required": True, "schema": {"type": "string"}} for name in names]
    if route.response == "text/event-stream":
        parameters.append({"name": "Last-Event-ID", "in": "header", "schema": {"type": "string"}})
    return parameters + (_query_parameters(route.query) if route.query else [])


def _query_parameters(query: type[Struct]) -> list[Schema]:
    fields = msgspec.json.schema(query)["$defs"][query.__name__]["properties"]
    # A query leaves out what JSON would give as null.
    return [{"name": name, "in": "query", "schema": field.get("anyOf", [field])[0]} for name, field in fields.items()]


def _responses(route: Route, content: Schema, problem: Schema) -> Schema:
    takes_records = isinstance(route.body, str)
    can_happen = {
        400: route.body or route.query,
        401: route.needs > Right.NONE,
        403: route.path not in PROBES,
        404: "{" in route.path,
        413: route.body,
        415: route.method == "POST",
        429: route.path not in PROBES,
        503: route.path.startswith("/api/") and route.path not in ("/api/session", "/api/groups"),
    }
    responses = {"202" if takes_records else "200": {"description": "Done", "content": content}}
    responses |= {
        str(code): {"description": why, "content": problem} for code, why in _REFUSALS.items() if can_happen[code]
    }
    if takes_records:
        either = {"anyOf": [kind["application/json"]["schema"] for kind in (content, problem)]}
        responses["400"] = {"description": "Nothing in the body can be used", "content": _json(either)}
    if route.path in PROBES:
        responses["503"] = {"description": "It is not, and `problems` says why", "content": content}
    return responses


def _json(schema: Schema) -> Schema:
    return {"application/json": {"schema": schema}}
