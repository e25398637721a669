"""Lists the public surface as facts, one a line. A release may add facts, and never drop one."""

import inspect
import re
from contextlib import redirect_stdout, suppress
from io import StringIO

from prometheus_client.parser import text_string_to_metric_families

import pathprice
from pathprice.cli import main
from pathprice.service.books.vocabulary import NAMES
from pathprice.service.settings import PREFIX, Settings
from tests.helpers import request_for

COMMANDS = ("", "price", "book", "serve", "doctor")


def facts(client):
    """The client is of a service, and is asked for its schema and its metrics."""
    schema = client.get("/openapi.json").json()
    parts = routes(schema), fields(schema), python(), flags(), settings(), metrics(client)
    return {fact for part in (*parts, book_columns()) for fact in part}


def routes(schema):
    for path, operations in schema["paths"].items():
        for verb, operation in operations.items():
            route = f"route {verb.upper()} {path}"
            yield from (f"{route} answers {status}" for status in operation["responses"])
            yield from (f"{route} takes {p['name']}" for p in operation.get("parameters", ()))


def fields(schema):
    for name, component in schema["components"]["schemas"].items():
        for field, form in component.get("properties", {}).items():
            yield from (f"field {name}.{field} may be {kind}" for kind in kinds_of(form))
            if field not in component.get("required", ()):
                yield f"field {name}.{field} is optional"
            if form.get("default") is not None:
                yield f"field {name}.{field} defaults to {form['default']!r}"


def kinds_of(form):
    """Lists a JSON schema's types, words and components, through its unions and lists."""
    for choice in (*form.get("anyOf", ()), *form.get("oneOf", ())):
        yield from kinds_of(choice)
    if "$ref" in form:
        yield form["$ref"].rpartition("/")[2]
    elif "enum" in form or "const" in form:
        yield from map(repr, form.get("enum") or [form["const"]])
    elif "items" in form:
        yield from (f"a list of {kind}" for kind in kinds_of(form["items"]))
    elif "type" in form:
        yield form["type"]


def python():
    for name in pathprice.__all__:
        thing = getattr(pathprice, name)
        yield f"python {name}"
        if not inspect.isclass(thing):
            yield from arguments(name, thing)
        elif hasattr(thing, "model_fields"):
            yield from (f"python {name}.{field}" for field in thing.model_fields)
        else:
            for member, function in inspect.getmembers(thing, inspect.isfunction):
                if member.endswith("__") or not member.startswith("_"):
                    yield from arguments(f"{name}.{member}", function)


def arguments(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        argument = f"python {name}({parameter.name})"
        if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            yield f"{argument} is at place {place}"
        if parameter.kind != parameter.POSITIONAL_ONLY:
            yield f"{argument} goes by name"
        if parameter.default is not parameter.empty:
            yield f"{argument} is optional"


def flags():
    for command in COMMANDS:
        with redirect_stdout(StringIO()) as shown, suppress(SystemExit):
            main([*command.split(), "--help"])
        listed = re.findall(r"^  -.*?(?=  |$)", shown.getvalue(), re.M)
        for flag in re.findall(r"(?<= )--?[\w-]+", " ".join(listed)):
            yield f"flag pathprice {command} {flag}".replace("  ", " ")


def settings():
    return (f"setting {PREFIX}{name.upper()}" for name in Settings.model_fields)


def metrics(client):
    client.post("/v1/price", json=request_for({"type": "vanilla"}, tolerance=1e-300))
    for family in text_string_to_metric_families(client.get("/metrics").text):
        if family.name.startswith("pathprice") and not family.name.endswith("_created"):
            yield f"metric {family.name} is a {family.type}"
            labels = {label for sample in family.samples for label in sample.labels}
            yield from (f"metric {family.name} has the label {label}" for label in labels)


def book_columns():
    return (f"column {title} gives {field}" for title, (field, _) in NAMES.items())


def shape_of(reply, path=""):
    """Lists where a reply has values, with their JSON types. The method that `auto` picks may
    change, and with it that method's settings."""
    if isinstance(reply, dict):
        kept = {"type": reply["type"]} if path.endswith(".method") else reply
        return {entry for key in kept for entry in shape_of(kept[key], f"{path}.{key}")}
    if isinstance(reply, list):
        return {entry for item in reply for entry in shape_of(item, f"{path}[]")}
    kind = "number" if type(reply) in (int, float) else type(reply).__name__
    return set() if reply is None else {f"{path[1:]}: {kind}"}
