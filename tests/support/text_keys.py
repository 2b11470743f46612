"""The keys of a schema that take free text, and so could name a file."""


def text_keys(schema):
    """Each as `Definition.key`, wherever the definition is used. A method's is named after it."""
    found = set()
    for name, definition in [("study", schema), *schema["$defs"].items()]:
        # Classes of one name are told apart by their modules.
        parts = name.split("__")
        short = parts[-2] if parts[-1] in ("Method", "Kind", "Builtin") and parts[1:] else parts[-1]
        for key, value in _properties(definition):
            if _takes_text(value):
                found.add(f"{short}.{key}")
    return found


def _branches(schema):
    inner = [each for key in ("anyOf", "oneOf", "allOf") for each in schema.get(key, ())]
    inner += [schema[key] for key in ("items", "additionalProperties", "then") if key in schema]
    inner += [*schema.get("prefixItems", ()), *schema.get("patternProperties", {}).values()]
    return [{} if each is True else each for each in inner if each is not False]


def _properties(schema):
    for key, value in schema.get("properties", {}).items():
        yield key, value
        yield from ((f"{key}.{name}", each) for name, each in _properties(value))
    for branch in _branches(schema):
        yield from _properties(branch)


def _takes_text(schema):
    if schema.keys() & {"$ref", "enum", "const", "properties"}:
        return False
    if branches := _branches(schema):
        return any(map(_takes_text, branches))
    return schema.get("type", "string") in ("string", "array", "object")
