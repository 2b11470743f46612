"""The `best_surrogate` step."""

from typing import Any, Literal

from pydantic import Field

from surrogates.fitted import FittedSurrogate
from surrogates.limits import check_chaos_size, check_gp_size
from surrogates.response_surface import check_size
from uq_service.errors import InputError
from uq_service.exhibits.kinds import Table
from uq_service.study.methods._chaos import chaos_for
from uq_service.study.methods._surrogate import SurrogateStep
from uq_service.study.methods._surrogate_report import Account, defined, q2_text
from uq_service.study.step import Context, Plan, Promise

_METHODS = {"Quadratic": "quadratic", "PolynomialChaos": "pce", "GaussianProcess": "gp"}


class Method(SurrogateStep):
    """Cross-validate several surrogates, and keep the best for each output."""

    candidates: tuple[Literal["quadratic", "pce", "gp"], ...] = Field(
        ("quadratic", "pce", "gp"),
        min_length=1,
        description="The methods to compare; the earlier one wins a tie.",
    )

    def check(self, plan: Plan) -> Promise:
        if len(set(self.candidates)) < len(self.candidates):
            raise InputError("a method is listed twice. Keep one.", key=("candidates",))
        return super().check(plan)

    def check_size(self, runs: int, inputs: int) -> None:
        checks = {
            "quadratic": lambda: check_size("linear", runs, inputs),
            "pce": lambda: check_chaos_size(runs, inputs),
            "gp": lambda: check_gp_size("constant", runs, inputs),
        }
        refusals = []
        for candidate in self.candidates:
            try:
                checks[candidate]()
            except ValueError as refusal:
                refusals.append(refusal)
        if len(refusals) == len(self.candidates):
            raise refusals[-1]

    def estimator(self, context: Context, input_names: tuple[str, ...]) -> Any:
        from surrogates import BestSurrogate, GaussianProcess, Quadratic

        makers = {
            "quadratic": Quadratic,
            "pce": lambda: chaos_for(context.inputs, input_names, context.seed),
            "gp": lambda: GaussianProcess(random_state=context.seed),
        }
        return BestSurrogate([makers[candidate]() for candidate in self.candidates])

    def account(self, fitted: Any, surrogate: FittedSurrogate, context: Context) -> Account:
        ranking: dict[str, list[dict[str, Any]]] = {}
        summary, warnings = [], []
        for output, entries in zip(surrogate.output_names, fitted.ranking_, strict=True):
            ranking[output], scores = [], []
            for entry in entries:
                method, cv = _METHODS[type(entry.estimator).__name__], entry.validation
                if cv is None:
                    warnings.append(f"The candidate {method} was left out. {entry.refusal}")
                    continue
                figures = {"q2": cv.q2, "rmse": cv.rmse, "max_error": cv.max_error}
                ranking[output].append(
                    {"method": method} | {key: defined(value) for key, value in figures.items()}
                )
                scores.append(f"{method} (Q² {q2_text(cv.q2)})")
            others = f", ahead of {' and '.join(scores[1:])}" if scores[1:] else ""
            summary.append(f"{output}: uses {scores[0]}{others}.")
        rows = [(name, *row) for name, found in ranking.items() for row in enumerate(found, 1)]
        table = {
            "output": [name for name, _, _ in rows],
            "rank": [rank for _, rank, _ in rows],
            "method": [row["method"] for _, _, row in rows],
            "Q²": [q2_text(row["q2"]) for _, _, row in rows],
            "RMSE": [row["rmse"] for _, _, row in rows],
            "largest error": [row["max_error"] for _, _, row in rows],
        }
        return Account(
            {
                "chosen": {name: found[0]["method"] for name, found in ranking.items()},
                "ranking": ranking,
            },
            summary,
            list(dict.fromkeys(warnings)),
            {"ranking": Table("Candidates by cross-validated error", table)},
        )
