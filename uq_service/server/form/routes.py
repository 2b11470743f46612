"""The routes behind the page's form."""

from copy import deepcopy
from functools import cache, partial
from typing import Any, get_args

from fastapi import APIRouter, Request

from uq_service.analysis.learning.failure_probability import BUDGET
from uq_service.formulas.syntax import FUNCTIONS
from uq_service.inputs.families import BOUNDED_FAMILIES, PARAMETER_SETS, POSITIVE_FAMILIES
from uq_service.inputs.fitted.description import FittedFamily
from uq_service.inputs.reading import DESCRIPTIONS
from uq_service.server.form.draft import draft
from uq_service.server.form.schemas import Draft, FormChoices, FormFamily
from uq_service.server.form.wording import label, title
from uq_service.server.job_routes import SUBMISSION, Jobs, in_turn
from uq_service.server.schemas import problems
from uq_service.server.submission import JsonDraft, Submission, read_submission

#: Well under a second of a formula's time, and enough for a few per cent on a rare event.
_FORMULA_BUDGET = 200_000
_STARTER = f"""\
name: Example tie rod
description: Does the stress in a rod pass its strength? Every value is assumed.
inputs:
  strength: {{distribution: lognormal, mean: 355, std: 25, unit: MPa}}
  load: {{distribution: gumbel, mean: 32, cov: 12%, unit: kN}}
  area: {{value: 160, unit: mm²}}
model:
  formula:
    stress: 1000 * load / area
events:
  failure: stress > strength
steps:
  risk: {{method: failure_probability, event: failure, budget: {_FORMULA_BUDGET}}}
"""

router = APIRouter(tags=["form"])


@cache
def _choices() -> FormChoices:
    families = []
    for name, sets in PARAMETER_SETS.items():
        bounds = ["low", "high"] * (name not in BOUNDED_FAMILIES or "low" not in sets[0])
        optional = bounds + ["shift"] * (name in POSITIVE_FAMILIES)
        families.append(
            FormFamily(
                name=name, title=title(name), parameter_sets=[*map(list, sets)], optional=optional
            )
        )
    return FormChoices(
        families=families,
        fitted=[name for name in get_args(FittedFamily) if name in PARAMETER_SETS],
        labels={key: label(key) for each in DESCRIPTIONS for key in each.model_fields},
        functions=list(FUNCTIONS),
        budget=BUDGET,
        formula_budget=_FORMULA_BUDGET,
        starter=_STARTER,
    )


@router.get("/form")
def get_form_choices() -> FormChoices:
    """The distributions that the form offers, and the ways to give each."""
    return _choices()


def _body() -> dict[str, Any]:
    """That of `/check`, with one more field."""
    body = deepcopy(SUBMISSION)
    kinds = body["requestBody"]["content"]
    kinds["application/json"]["schema"]["properties"]["form"] = {
        "anyOf": [{"$ref": "#/components/schemas/Form"}, {"type": "null"}]
    }
    kinds["multipart/form-data"]["schema"]["properties"]["form"] = {
        "type": "string",
        "description": "A `Form` as JSON.",
    }
    return body


@router.post("/form", responses=problems(400, 413, 415, 429), openapi_extra=_body())
async def draft_study(request: Request, jobs: Jobs) -> Draft:
    """Show a study as a form, or write `form` into it; with previews and faults. Nothing is kept.

    A study that `/check` would refuse is answered too, with its `problems`.
    """

    def examine(sent: Submission) -> Draft:
        task = partial(draft, sent.form, list(sent.files))
        return jobs.examine(sent, task, "the study could not be checked")

    return await in_turn(request, partial(read_submission, fields=JsonDraft), examine)
