"""The public surface as lines of text, so that a release's can be compared with today's."""

import inspect
import json

import click
from prometheus_client.parser import text_string_to_metric_families
from pydantic import BaseModel

import streamcc
from streamcc.api.following import Followed
from streamcc.cli import streamcc as cli
from streamcc.kafka.settings import Settings

ROUTES = "", "status", "metrics", "healthz", "estimate", "estimate?kind=full", "estimate?threshold=0.8"
FOLLOWER_ROUTES = "", "status", "metrics", "healthz", "cluster?id=n0"
MONITOR_FLAGS = "--threshold=0.8", "--alert-below=0.5"


def functions():
    """Each public function, constructor and method that is ours, by its name."""
    for name in streamcc.__all__:
        value = getattr(streamcc, name)
        if inspect.isfunction(value) or name in ("CorrelationClustering", "LiveClusters"):
            yield name, value
        if inspect.isclass(value):
            for member in _own_members(value):
                if inspect.isroutine(method := getattr(value, member)):
                    yield f"{name}.{member}", method


def python_surface():
    for name in streamcc.__all__:
        yield f"name {name}"
        if not inspect.isclass(value := getattr(streamcc, name)):
            continue
        yield from (f"attribute {name}.{member}" for member in _own_members(value))
        for base in value.__mro__[1:]:
            if base is ValueError or base.__name__ in streamcc.__all__:
                yield f"class {name} is a {base.__name__}"
        yield from (
            f"attribute {name}.{field}"
            for field in getattr(value, "__dataclass_fields__", ())
            if field[0] != "_"
        )
        if issubclass(value, BaseModel):
            yield from (f"attribute {name}.{field}" for field in value.model_fields)
            yield from _json_surface(name, value)
    for name, function in functions():
        parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
        for position, each in enumerate(parameters):
            if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD):
                yield f"position {name} {position} {each.name}"
            if each.kind in (each.KEYWORD_ONLY, each.POSITIONAL_OR_KEYWORD):
                yield f"keyword {name} {each.name}"


def command_surface():
    for name, command in {"streamcc": cli, **cli.commands}.items():
        yield f"command {name}"
        arguments = [each for each in command.params if isinstance(each, click.Argument)]
        yield from (f"argument {name} {position} {each.name}" for position, each in enumerate(arguments))
        for option in (each for each in command.params if isinstance(each, click.Option)):
            for flag in option.opts + option.secondary_opts:
                yield f"flag {name} {flag}" + ("" if option.is_flag else " VALUE")
                yield from (f"choice {name} {flag} {each}" for each in getattr(option.type, "choices", ()))
    yield from _json_surface("follow", Followed)
    prefix = Settings.model_config["env_prefix"]
    yield from (f"setting {prefix}{name.upper()}" for name in Settings.model_fields)


def monitor_surface(monitor):
    """Of a running monitor that has both kinds of estimate."""
    return _service_surface(monitor, ROUTES, "estimate")


def follower_surface(follower):
    """Of a running follower of the sample edges."""
    follower.until(lambda status: status["state"] == "live" and status["nodes"])
    return (f"follower {line}" for line in _service_surface(follower, FOLLOWER_ROUTES, "cluster?id=n0"))


def _service_surface(service, routes, answer):
    yield from (f"route /{path}" for path in routes if service.get(path)[0] == 200)
    for path in "healthz", answer:
        yield from (f"route /{path} gives {field}" for field in json.loads(service.get(path)[1]))
    for family in text_string_to_metric_families(service.get("metrics")[1]):
        for sample in family.samples:
            yield from (f"metric {sample.name} by {label}" for label in sample.labels)


def _own_members(kind):
    ours = (base for base in kind.__mro__ if base.__module__.startswith("streamcc."))
    return {name for base in ours for name in vars(base) if not name.startswith(("_", "model_", "set_"))}


def _json_surface(name, model):
    schema = model.model_json_schema(mode="serialization")
    return (f"json {path}" for path in _json_fields(name, schema, schema.get("$defs")))


def _json_fields(path, schema, definitions):
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    for each in [*schema.get("anyOf", ()), *([schema["items"]] if "items" in schema else ())]:
        yield from _json_fields(path, each, definitions)
    for name, field in schema.get("properties", {}).items():
        yield f"{path}.{name}"
        yield from _json_fields(f"{path}.{name}", field, definitions)
