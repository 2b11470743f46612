"""The `pce` step."""

from typing import Any, Literal

from pydantic import Field

from surrogates.fitted import FittedSurrogate
from surrogates.limits import MOST_CHAOS_DEGREE, check_chaos_size
from uq_service.analysis.fitting.chaos import chaos_findings, chaos_for
from uq_service.curves import curves_in
from uq_service.errors import InputError
from uq_service.exhibits.kinds import Findings
from uq_service.models.dataset import Dataset
from uq_service.models.protocol import Array
from uq_service.models.surrogate import SurrogateModel
from uq_service.study.methods._surrogate import SurrogateStep, finished_runs, labels_by_column
from uq_service.study.step import Context, Plan, Promise


class Method(SurrogateStep):
    """Fit a sparse polynomial chaos expansion, with the moments and Sobol indices it implies."""

    degree: int | None = Field(
        None, ge=1, le=MOST_CHAOS_DEGREE, description="The highest degree; by default it is chosen."
    )
    truncation: float | None = Field(
        None, gt=0, le=1, description="The q of the hyperbolic truncation; by default it is chosen."
    )
    coefficients: Literal["regression", "projection"] | None = Field(
        None,
        description="How the coefficients are found. The default is projection on a sparse grid "
        "of independent inputs, and otherwise regression.",
    )

    def check(self, plan: Plan) -> Promise:
        promise = super().check(plan)
        degree = self.degree or 1
        plan.inputs.require_moments(2 * degree, f"a chaos of degree {degree}", "use `gp`")
        on_grid = plan.promises[self.data].weighted
        if self.coefficients == "projection" and (plan.inputs.correlated or not on_grid):
            raise InputError(
                "projection needs a sparse_grid design of independent inputs. Use regression.",
                key=("coefficients",),
            )
        if self.coefficients == "projection" and curves_in(promise.output_names):
            raise InputError(
                "a curve's modes are fitted by regression. Remove it.", key=("coefficients",)
            )
        return promise

    def check_size(self, runs: int, inputs: int) -> None:
        check_chaos_size(runs, inputs)

    def estimator(self, context: Context, input_names: tuple[str, ...]) -> Any:
        options = {"degree": self.degree, "truncation": self.truncation}
        return chaos_for(context.inputs, input_names, context.seed, **options)

    def fitted(self, context: Context, data: Dataset, x: Array, y: Array) -> Any:
        if curves_in(self.chosen(data.output_names)):
            return super().fitted(context, data, x, y)
        estimator = self.prepared(context, data, y)
        regular = not (context.inputs.correlated or data.categories)
        possible = data.weights is not None and len(x) == len(data.x) and regular
        if self.coefficients == "projection" and not possible:
            raise InputError(
                "projection needs every run of the grid, and some failed. Use regression.",
                key=("coefficients",),
            )
        if possible and self.coefficients != "regression":
            try:
                return estimator.project(x, y, data.weights)
            except ValueError:
                # A degree beyond the grid's reach is still open to regression.
                if self.coefficients == "projection":
                    raise
        return estimator.fit(x, y, labels_by_column(data))

    def account(self, fitted: Any, surrogate: FittedSurrogate, context: Context) -> Findings:
        advice = "For the moments and indices of a curve, run `monte_carlo` or `sobol` on this fit."
        rest = Findings(summary=[advice] * bool(surrogate.curves))
        if not surrogate.fits:
            return rest
        data = context.data(self.data)
        x, _ = finished_runs(data, surrogate.input_names, surrogate.output_names)
        x = SurrogateModel(surrogate, categories=data.categories).select(x)
        found, calls = chaos_findings(fitted, surrogate, context.inputs, x, context.seed)
        context.own_surrogate_calls += calls
        return found + rest
