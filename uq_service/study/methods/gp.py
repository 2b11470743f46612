"""The `gp` step."""

from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import Field

from surrogates.fitted import FittedSurrogate
from surrogates.fused import check_fused_size
from surrogates.limits import check_gp_size
from uq_service.analysis.fitting.accounts import hyperparameters_findings
from uq_service.analysis.fitting.coarse_runs import aligned, benefit_findings
from uq_service.curves import curves_in
from uq_service.errors import InputError, under
from uq_service.exhibits.kinds import Findings
from uq_service.models.dataset import Dataset
from uq_service.models.protocol import Array
from uq_service.study.methods._surrogate import SurrogateStep, labels_by_column
from uq_service.study.step import Context, Plan, Promise


class Method(SurrogateStep):
    """Fit a Gaussian process, which gives each prediction a standard deviation."""

    kernel: Literal["auto", "matern12", "matern32", "matern52", "squared_exponential"] = Field(
        "auto", description="The correlation function; auto takes the most likely."
    )
    trend: Literal["constant", "linear", "quadratic"] = Field(
        "constant", description="The polynomial about which the process varies."
    )
    noise: Annotated[float, Field(ge=0)] | Literal["auto"] = Field(
        "auto",
        description="The standard deviation of a run's scatter, in the output's unit; "
        "0 interpolates, and auto estimates it where the data call for it.",
    )
    restarts: int = Field(2, ge=0, le=100, description="Further starts of the likelihood search.")
    coarse: str | None = Field(
        None, description="An earlier design or table of coarse runs, which are fused with `data`."
    )

    def check(self, plan: Plan) -> Promise:
        promise = super().check(plan)
        for name in curves_in(promise.output_names):
            if self.coarse is not None or self.noise not in ("auto", 0):
                raise InputError(
                    f"applies only to numbers, and '{name}' is a curve. Remove it, or name the "
                    "numbers under `outputs`.",
                    key=("noise" if self.coarse is None else "coarse",),
                )
        if self.noise not in ("auto", 0) and len(promise.output_names) > 1:
            raise InputError(
                "a noise level is in the unit of one output. Name that one under `outputs`.",
                key=("noise",),
            )
        if self.coarse is not None:
            self._check_coarse(plan, self.coarse, promise)
        return promise

    def _check_coarse(self, plan: Plan, step: str, fit: Promise) -> None:
        runs = plan.earlier(step, "data", key="coarse", coarse=True)
        known = {*fit.input_names, *plan.inputs.fixed}
        if step in (self.data, self.test):
            fault = f"'{step}' cannot hold both the fine runs and the coarse ones. Name another."
        elif runs.model_calls[1]:
            fault = f"'{step}' runs the fine model. Give that design `model: coarse`."
        elif extra := [name for name in runs.input_names if name not in known]:
            fault = (
                f"'{step}' has the input '{extra[0]}', which '{self.data}' lacks. Give both the "
                f"same inputs: {', '.join(fit.input_names)}."
            )
        elif set(fit.output_names).isdisjoint(runs.output_names):
            fault = (
                f"'{step}' gives none of the outputs to fit. Name its own as they are named in "
                f"'{self.data}': {', '.join(fit.output_names)}."
            )
        else:
            return
        raise InputError(fault, key=("coarse",))

    def check_size(self, runs: int, inputs: int) -> None:
        check_gp_size(self.trend, runs, inputs, interpolates=self.noise == 0)
        if self.coarse is not None:
            check_fused_size(self.trend, runs, inputs)

    def estimator(self, context: Context, input_names: tuple[str, ...]) -> Any:
        from surrogates.fused_process import FusedGaussianProcess
        from surrogates.gaussian_process import GaussianProcess

        options = self.arguments("kernel", "trend", "noise", "restarts")
        kind = GaussianProcess if self.coarse is None else FusedGaussianProcess
        return kind(random_state=context.seed, **options)

    def fitted(self, context: Context, data: Dataset, x: Array, y: Array) -> Any:
        if self.coarse is None:
            return super().fitted(context, data, x, y)
        outputs = self.chosen(data.output_names)
        fine = replace(data, output_names=outputs, x=x, y=y)
        with under("coarse"):
            coarse = aligned(context.data(self.coarse), fine)
        estimator = self.prepared(context, data, y)
        return estimator.fit(x, y, labels_by_column(data), coarse=coarse)

    def account(self, fitted: Any, surrogate: FittedSurrogate, context: Context) -> Findings:
        found = hyperparameters_findings(fitted, surrogate)
        if self.coarse is None:
            return found
        runs = context.data(self.coarse)
        return benefit_findings(fitted.benefit_, surrogate, runs, self.coarse) + found
