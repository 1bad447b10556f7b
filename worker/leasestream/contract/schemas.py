"""The JSON Schemas and the AsyncAPI document, generated from the models."""

import json
from typing import Any

import yaml
from pydantic.json_schema import models_json_schema

from .arrival import Arrival, Departure
from .catalog import Catalog
from .fields import Model
from .records import RECORD_MODELS
from .topics import Topics

CONTRACT_VERSION = "1.1.0"
_INPUTS: dict[str, type[Model]] = {"arrival": Arrival, "departure": Departure}
_ONE_WAY_TO_CONNECT = [{"required": [name], "properties": {name: {"type": "object"}}} for name in ("location", "costs")]


def schema_files() -> dict[str, str]:
    """By file name."""
    models: dict[str, type[Model]] = {"catalog": Catalog, **_INPUTS, **RECORD_MODELS}
    files = {}
    for name, model in models.items():
        schema = {"$schema": "https://json-schema.org/draft/2020-12/schema", **model.model_json_schema()}
        if model is Arrival:
            schema["oneOf"] = _ONE_WAY_TO_CONNECT
        files[f"{name.replace('_', '-')}.schema.json"] = json.dumps(schema, indent=2) + "\n"
    return files | {"asyncapi.yaml": yaml.safe_dump(json.loads(json.dumps(_asyncapi())), sort_keys=False, width=120)}


def _asyncapi() -> dict[str, Any]:
    topics = Topics()
    models: dict[str, type[Model]] = {**_INPUTS, **RECORD_MODELS}
    messages: dict[str, Any] = {}
    pairs: Any = [(model, "validation") for model in models.values()]
    schemas = models_json_schema(pairs, ref_template="#/components/schemas/{model}")[1]["$defs"]
    schemas["Arrival"]["oneOf"] = _ONE_WAY_TO_CONNECT
    channels, operations = {}, {}
    for name, model in models.items():
        inward = name in _INPUTS
        messages[name] = {
            "name": name,
            "summary": model.__doc__,
            "payload": {"$ref": f"#/components/schemas/{model.__name__}"},
        }
        if not inward:
            messages[name]["headers"] = _headers(name)
            messages[name]["bindings"] = {"kafka": {"key": {"type": "string", "description": "The market."}}}
        channels[name] = {
            "address": topics.arrivals if inward else topics.outputs[name],
            "messages": {name: {"$ref": f"#/components/messages/{name}"}},
        }
        action = "receive" if inward else "send"
        operations[f"{action}_{name}"] = {"action": action, "channel": {"$ref": f"#/channels/{name}"}}
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "Leasestream",
            "version": CONTRACT_VERSION,
            "description": "Arrivals in, a ledger out. Read with isolation.level=read_committed. "
            "The prefix of the topics is a setting.",
            "license": {"name": "MIT"},
        },
        "defaultContentType": "application/json",
        "servers": {"local": {"host": "127.0.0.1:9092", "protocol": "kafka"}},
        "channels": channels,
        "operations": operations,
        "components": {"messages": messages, "schemas": schemas},
    }


def _headers(kind: str) -> dict[str, Any]:
    properties = {
        "ce_specversion": {"type": "string", "const": "1.0"},
        "ce_id": {"type": "string", "description": "The record's id."},
        "ce_type": {"type": "string", "const": f"leasestream.{kind}"},
        "ce_source": {"type": "string"},
        "content-type": {"type": "string", "const": "application/json"},
    }
    return {
        "type": "object",
        "description": "CloudEvents, binary mode.",
        "required": list(properties),
        "properties": properties,
    }
