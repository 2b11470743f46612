"""The study file's JSON Schema, for editors."""

from typing import Any

from pydantic.json_schema import models_json_schema

from uq_service.axes import WrittenAxis
from uq_service.inputs.families import PARAMETERS
from uq_service.inputs.reading import DESCRIPTIONS
from uq_service.options import Options
from uq_service.study.catalogue import BUILTINS, METHODS, MODEL_KINDS
from uq_service.study.document import MODEL_KEYS
from uq_service.study.loader import StudyFile

Schema = dict[str, Any]


def study_schema() -> Schema:
    methods = {name: METHODS.find(name) for name in METHODS.names()}
    kinds = {name: MODEL_KINDS.find(name) for name in MODEL_KINDS.names()}
    builtins = {name: BUILTINS.find(name) for name in BUILTINS.names()}
    parts: list[type[Options]] = [*DESCRIPTIONS, WrittenAxis]
    parts += [*methods.values(), *kinds.values(), *builtins.values()]
    references, definitions = models_json_schema([(part, "validation") for part in parts])

    def refer(part: type[Options]) -> Schema:
        return references[part, "validation"]

    def when(key: str, value: str, then: Schema) -> Schema:
        return {"if": {"properties": {key: {"const": value}}, "required": [key]}, "then": then}

    schema = StudyFile.model_json_schema()
    top = schema["properties"]
    top["inputs"]["additionalProperties"] = {
        "anyOf": [{"type": "number"}, *map(refer, DESCRIPTIONS)]
    }
    top["axes"]["additionalProperties"] = {
        "anyOf": [refer(WrittenAxis), {"type": "array", "items": {"type": "number"}}]
    }
    for part in DESCRIPTIONS:
        # A form is known by its first required key, so that must be the one that sets it apart.
        definitions["$defs"][part.__name__]["required"].sort(key="distribution".__eq__)
    # A duration's keys keep their place as the one form with required keys. Its fitted form says
    # the same by a dependency: with `distribution`, it needs `data`.
    fitted = dict(definitions["$defs"]["FittedInput"])
    fitted["dependentRequired"] = {"distribution": ["data"], "data": ["distribution"]}
    del fitted["required"]
    definitions["$defs"]["Transition"]["properties"]["after"]["anyOf"][0]["oneOf"][-1] = fitted
    # Formulas are turned into numbers before an input is read, and so are per cents.
    for name in PARAMETERS:
        definitions["$defs"]["RandomInput"]["properties"][name]["anyOf"].append({"type": "string"})
    listed = definitions["$defs"]["DiscreteInput"]["properties"]["values"]
    listed["items"] = {"anyOf": [listed["items"], {"type": "string"}]}
    top["correlation"]["items"] = {"type": "array", "minItems": 3, "maxItems": 4}
    model = {
        "oneOf": [refer(kind) for kind in kinds.values()],
        "properties": {"builtin": {"enum": list(builtins)}},
        "allOf": [
            when("builtin", name, {"properties": {"options": refer(builtin)}})
            for name, builtin in builtins.items()
        ],
    }
    for key in MODEL_KEYS:
        top[key] = {"description": top[key]["description"], **model}
    top["steps"]["additionalProperties"] = {
        "type": "object",
        "required": ["method"],
        "properties": {"method": {"enum": list(methods)}},
        "allOf": [when("method", name, refer(method)) for name, method in methods.items()],
    }
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, **definitions}
