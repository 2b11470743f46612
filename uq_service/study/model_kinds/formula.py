"""`model: {formula: ...}`."""

from pydantic import Field

from uq_service.errors import under
from uq_service.formulas import Formula
from uq_service.models.formula import FormulaModel
from uq_service.study.model_kind import ModelKind, Scope


class Kind(ModelKind):
    """Outputs given by formulas."""

    formula: dict[str, float | str] = Field(
        min_length=1,
        description="Each output's formula, over the inputs and the other outputs. One that uses "
        "an axis is a curve.",
    )

    def check(self, scope: Scope) -> tuple[str, ...]:
        return self.build(scope).output_names

    def named_formulas(self, scope: Scope) -> dict[str, Formula]:
        return self.build(scope).formulas.formulas

    def build(self, scope: Scope) -> FormulaModel:
        with under("formula"):
            return FormulaModel(
                self.formula, scope.inputs.names, scope.inputs.categories, scope.axes
            )
