"""The JSON Schemas of the gateway file, a profile and the bridge file."""

import json
from typing import Any

import referencing
from jsonschema import Draft7Validator

from .process import ROOT

PATHS = {
    "gateway": ROOT / "ipe/app/config/gateway.schema.json",
    "profile": ROOT / "sdt/schema/profile.schema.json",
    "bridge": ROOT / "bridge/app/bridge.schema.json",
}
SCHEMAS = {kind: json.loads(path.read_text()) for kind, path in PATHS.items()}
REGISTRY: referencing.Registry[Any] = referencing.Registry().with_resources(
    (path.name, referencing.Resource.from_contents(SCHEMAS[kind])) for kind, path in PATHS.items()
)


def schema_errors(kind: str, content: Any) -> list[str]:
    validator = Draft7Validator(SCHEMAS[kind], registry=REGISTRY)
    return [f"{error.json_path}: {error.message}" for error in validator.iter_errors(content)]
