"""Study keys, engine keys and routes, from their JSON Schemas."""

from released.interface.listing import below, note

_LEAST = ("minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties")
_MOST = ("maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties")


def file_keys(name, schema):
    listing = {}
    _Reader(schema, listing).read(name, schema)
    return listing


def routes(openapi):
    listing = {}
    request, answer = _Reader(openapi, listing), _Reader(openapi, listing, answer=True)
    for address, operations in openapi["paths"].items():
        for verb, operation in operations.items():
            route = f"{verb.upper()} {address}"
            note(listing, route)
            for parameter in operation.get("parameters", ()):
                path = below(route, f"{parameter['in']} {parameter['name']}")
                note(listing, path, required=parameter.get("required"))
                request.read(path, parameter["schema"])
            if body := operation.get("requestBody"):
                note(listing, below(route, "body"), required=body.get("required"))
                for media, content in body["content"].items():
                    request.read(below(route, "body", media), content.get("schema", {}))
            for status, response in operation["responses"].items():
                note(listing, below(route, status))
                for content in response.get("content", {}).values():
                    # Refusals have one form, whatever their status.
                    path = below(route, status if status < "400" else "refusal")
                    answer.read(path, content.get("schema", {}))
    return listing


class _Reader:
    """Lists keys by their place in a document, since the names of definitions are private."""

    def __init__(self, document, listing, *, answer=False):
        self.document, self.listing, self.answer = document, listing, answer

    def resolved(self, schema):
        if "$ref" not in schema:
            return schema
        target = self.document
        for part in schema["$ref"].split("/")[1:]:
            target = target[part]
        return target | {key: value for key, value in schema.items() if key != "$ref"}

    def read(self, path, schema):
        schema = self.resolved(schema)
        note(self.listing, path, **self.traits(schema))
        for key, inner in schema.get("properties", {}).items():
            self.read(below(path, key), inner)
            needed = {"always" if self.answer else "required": key in schema.get("required", ())}
            note(self.listing, below(path, key), **needed)
        entries = [schema.get("additionalProperties"), schema.get("items")]
        entries += [*schema.get("patternProperties", {}).values(), *schema.get("prefixItems", ())]
        for inner in entries:
            if isinstance(inner, dict):
                self.read(below(path, "*"), inner)
        forms = [self.resolved(form) for key in ("anyOf", "oneOf") for form in schema.get(key, ())]
        several = sum("required" in form for form in forms) > 1
        for form in forms:
            named = several and "required" in form
            self.read(below(path, f"with {form['required'][0]}") if named else path, form)
        for case in schema.get("allOf", ()):
            ((key, value),) = case["if"]["properties"].items()
            self.read(below(path, f"{key}={value['const']}"), case["then"])

    def traits(self, schema):
        types = {schema["type"]} if "type" in schema else set()
        choices = set(schema.get("enum", [schema["const"]] if "const" in schema else ()))
        if self.answer:
            return {"gives": types, "choices": choices}
        return {
            "accepts": types | ({"integer"} if "number" in types else set()),
            "choices": choices,
            "least": {key: schema[key] for key in _LEAST if key in schema},
            "most": {key: schema[key] for key in _MOST if key in schema},
            **({"default": schema["default"]} if "default" in schema else {}),
        }
