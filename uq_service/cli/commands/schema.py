"""`uq schema`."""

import json


def command() -> None:
    """Print the study file's JSON Schema, for an editor."""
    from uq_service.study.schema import study_schema

    print(json.dumps(study_schema(), indent=2))
