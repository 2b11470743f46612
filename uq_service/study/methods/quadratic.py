"""The `quadratic` step."""

from typing import Any, Literal

from pydantic import Field

from surrogates.fitted import FittedSurrogate
from surrogates.response_surface import ResponseSurface, check_size
from uq_service.errors import InputError
from uq_service.exhibits.kinds import Table
from uq_service.study.methods._surrogate import SurrogateStep
from uq_service.study.methods._surrogate_report import Account, defined
from uq_service.study.step import Context, Plan, Promise

_LONGEST_EQUATION_PRINTED = 600


class Method(SurrogateStep):
    """Fit a least-squares response surface, validated by exact leave-one-out."""

    degree: Literal[1, 2] = Field(2, description="1 fits a linear surface.")
    cross_terms: bool = Field(True, description="Whether products of two inputs are terms.")

    @property
    def terms(self) -> str:
        return "linear" if self.degree == 1 else "full" if self.cross_terms else "pure"

    def check(self, plan: Plan) -> Promise:
        if self.degree == 1 and self.cross_terms and "cross_terms" in self.model_fields_set:
            raise InputError(
                "a linear surface has no cross terms. Remove it.", key=("cross_terms",)
            )
        return super().check(plan)

    def check_size(self, runs: int, inputs: int) -> None:
        check_size(self.terms, runs, inputs)

    def estimator(self, context: Context, input_names: tuple[str, ...]) -> Any:
        from surrogates.quadratic import Quadratic

        return Quadratic(self.terms)

    def account(self, fitted: Any, surrogate: FittedSurrogate, context: Context) -> Account:
        surfaces: dict[str, ResponseSurface] = dict(
            zip(surrogate.output_names, fitted.fits_, strict=True)
        )
        equations = {name: fit.equation(surrogate.input_names) for name, fit in surfaces.items()}
        found = {name: fit.coefficients(surrogate.input_names) for name, fit in surfaces.items()}
        rows = [(name, each) for name, coefficients in found.items() for each in coefficients]
        table = {
            "output": [name for name, _ in rows],
            "term": [each.term for _, each in rows],
            "coefficient": [each.value for _, each in rows],
            "coefficient_low": [each.interval[0] for _, each in rows],
            "coefficient_high": [each.interval[1] for _, each in rows],
            "standard error": [each.standard_error for _, each in rows],
        }
        coefficients = {
            name: {
                each.term: {
                    "value": each.value,
                    "standard_error": defined(each.standard_error),
                    "interval": [defined(end) for end in each.interval],
                }
                for each in terms
            }
            for name, terms in found.items()
        }
        return Account(
            {"equations": equations, "coefficients": coefficients},
            [
                f"{name} = {equation}"
                for name, equation in equations.items()
                if len(equation) <= _LONGEST_EQUATION_PRINTED
            ],
            exhibits={"coefficients": Table("Coefficients in the inputs' own units", table)},
        )
