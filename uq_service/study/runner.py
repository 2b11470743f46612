"""Runs a validated study's steps in order, saving the result after each."""

import platform
import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from importlib.metadata import version
from math import isnan
from typing import TYPE_CHECKING, Any

from threadpoolctl import threadpool_limits

from surrogates.activity import counting, doing
from uq_service.errors import InputError, RunError, UQError, under
from uq_service.execution.evaluator import Evaluator
from uq_service.execution.session import ExecutionSettings, Session, open_session
from uq_service.exhibits.kinds import Findings, Table
from uq_service.exhibits.plain import strict
from uq_service.exhibits.wording import listing
from uq_service.inputs import Inputs
from uq_service.inputs.posterior import Posterior
from uq_service.models.dataset import Dataset
from uq_service.models.protocol import Model
from uq_service.progress import Progress
from uq_service.report.run_folder import RunFolder
from uq_service.report.storing import store_exhibits
from uq_service.streams import derive
from uq_service.study.loader import Study, placed_in
from uq_service.study.sources import keep_sources
from uq_service.study.step import Context, Plan

if TYPE_CHECKING:
    from uq_service.analysis.fitting.distribution_result import DistributionFit

_PACKAGES = "uq-service numpy scipy numba scikit-learn openturns chaospy ray mlflow"
_NULLS_NAMED = 3

_Reader = Callable[[Mapping[str, Any]], None]


class Runner:
    """One run of one study, written into `run`. `repeats` names the run that it does again."""

    def __init__(
        self, study: Study, run: RunFolder, progress: Progress, repeats: str | None = None
    ) -> None:
        self.study = study
        self.run = run
        self.progress = progress
        self.products: dict[str, Dataset | Model | Posterior | Inputs] = {}
        #: The inputs once each `calibrate` step's data are counted, when a step first asks.
        self._given: dict[str, Inputs] = {}
        self._clock = time.perf_counter()
        inputs = study.plan.inputs
        self._fits = _fits(inputs)
        described = inputs.described()
        for name, fit in self._fits.items():
            described[name] |= fit.fields
        self.result: dict[str, Any] = {
            "name": study.name,
            "seed": study.seed,
            "status": "running",
            "error": None,
            "steps": {},
            "model_calls": 0,
            "reused": 0,
            **_coarse_counts(study.plan, None),
            "warnings": list(inputs.warnings),
            "started": datetime.now(UTC).isoformat(timespec="milliseconds"),
            "seconds": 0.0,
            "inputs": strict(described),
            "execution": {},
            "versions": {"python": platform.python_version()}
            | {package: version(package) for package in _PACKAGES.split()},
            "folder": str(run.path),
            "mlflow_run_id": None,
        }
        self.record: dict[str, Any] = {
            "study": study.resolved,
            "repeats": repeats,
            "sources": keep_sources(study, run),
            "exhibits": [],
            "steps": {},
        }
        self._save()

    def execute(self, settings: ExecutionSettings, before_step: _Reader | None = None) -> None:
        """Run every step. However it ends, the result on disk says so and keeps what was done.

        `before_step` is handed the record so far.
        """
        try:
            with placed_in(self.study.document), open_session(settings, self.progress) as session:
                try:
                    self._run_steps(session, before_step)
                finally:
                    self.result["execution"] = strict(session.describe())
            self.result["status"] = "finished"
        except KeyboardInterrupt:
            self.result.update(status="interrupted", error="The run was interrupted.")
            raise
        except UQError as error:
            self.result.update(status="failed", error=str(error))
            # A refusal that depends on what the model gave is a failed run, not bad input.
            paid = any(
                step["model_calls"] or step.get("coarse_calls")
                for step in self.result["steps"].values()
            )
            if paid and isinstance(error, InputError):
                raise RunError(str(error)) from error
            raise
        except Exception as error:
            trace = self.run.path / "traceback.txt"
            trace.write_text(traceback.format_exc(), encoding="utf-8")
            cause = f"{type(error).__name__}: {error}".rstrip(": ")
            self.result.update(status="failed", error=cause)
            raise RunError(f"{cause} (the traceback is in {trace})") from error
        finally:
            self._save()

    def _run_steps(self, session: Session, before_step: _Reader | None) -> None:
        import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the limit reaches it)

        plan = self.study.plan
        scope = plan.scope
        # Threaded linear algebra rounds differently with the number of cores.
        with threadpool_limits(1):
            with under("model"), doing("preparing the model"):
                model = plan.model.build(scope) if plan.model else None
                exhibits = plan.model.exhibits(scope) if plan.model else {}
            with under("coarse_model"):
                coarse = plan.coarse_model.build(scope) if plan.coarse_model else None
            of_fits = {
                f"{name}_{key}": exhibit
                for name, fit in self._fits.items()
                for key, exhibit in fit.findings.exhibits.items()
            }
            if plan.inputs.names:
                exhibits = {"inputs": _inputs_table(plan.inputs), **of_fits, **exhibits}
            self.record["exhibits"] = store_exhibits(self.run, self.run.path / "model", exhibits)
            for name in self.study.steps:
                seed = derive(self.study.seed, "step", name)
                context = Context(name, seed, plan, model, session, self.progress, self.products)
                context.coarse_model = coarse
                if before_step:
                    before_step(self.record)
                self._run_step(context)  # which first saves the step before
            self._save()

    def _run_step(self, context: Context) -> None:
        name = context.name
        step = self.study.steps[name]
        record = self.record["steps"][name] = {
            "options": step.model_dump(mode="json", by_alias=True, exclude_none=True),
            "started": time.time(),
            "series": {},
            "exhibits": [],
        }
        self._save()
        self.progress.start(name, step.method)
        clock = time.perf_counter()
        try:
            with under("steps", name):
                if step.given:
                    # What a step can do depends on how the posterior ties its parameters.
                    context.plan = replace(context.plan, inputs=self._inputs_given(step.given))
                    step.check(replace(context.plan, asked={}))
                outcome = step.run(context)
        except RunError as error:
            raise RunError(f"step '{name}': {error}") from error
        finally:
            if counted := context.evaluators.get(None):
                self.result["model_calls"] += int(counted.calls)
                self.result["reused"] += int(counted.tally.reused)
            for key, count in _coarse_counts(context.plan, context.coarse_evaluator).items():
                self.result[key] += count
        findings, seconds = outcome.findings, time.perf_counter() - clock
        if step.given:
            findings += self._resting_on(step.given)
        if outcome.product is not None:
            self.products[name] = outcome.product
        folder = self.run.step_folder(name)
        with doing("saving"):
            record["series"] = strict(findings.series)
            record["exhibits"] = store_exhibits(self.run, folder, findings.exhibits)
            for file_name, write in counting(outcome.files.items(), "file"):
                folder.mkdir(parents=True, exist_ok=True)
                write(folder / file_name)
        files = sorted(path.relative_to(self.run.path).as_posix() for path in folder.glob("*"))
        entry = _step_result(findings, context)
        self.result["steps"][name] = {"method": step.method, **entry}
        self.result["steps"][name] |= {"files": files, "seconds": seconds}
        self.progress.finish(findings.summary, seconds)

    def _inputs_given(self, name: str | None) -> Inputs:
        if name is None:
            return self.study.plan.inputs
        if isinstance(product := self.products[name], Inputs):
            return product
        if name not in self._given:
            assert isinstance(product, Posterior)
            self._given[name] = self._inputs_given(self.study.steps[name].given).given(product)
        return self._given[name]

    def _resting_on(self, name: str) -> Findings:
        source, earlier = self.result["steps"][name], self.study.steps[name].given
        parameters = listing(list(self.study.plan.promises[name].input_names))
        if isinstance(self.products[name], Inputs):
            taken = f"its design sets {parameters}"
            doubt = f"This rests on the optimisation '{name}', which has not converged."
            if source.get("blocking"):
                doubt = f"This rests on the design of '{name}', which is not feasible."
            doubts = [] if source["converged"] else [doubt]
        else:
            taken = f"the posterior stands for the prior of {parameters}"
            said = self.study.plan.inputs.warnings
            doubts = [each for each in self._inputs_given(name).warnings if each not in said]
        found = Findings({"given": name}, [f"Given '{name}': {taken}."], doubts)
        return (self._resting_on(earlier) if earlier else Findings()) + found

    def _save(self) -> None:
        self.result["seconds"] = time.perf_counter() - self._clock
        self.run.write("record.json", self.record, indent=None)
        self.run.write("result.json", self.result)


def _step_result(findings: Findings, context: Context) -> dict[str, Any]:
    lost: dict[str, float] = {}
    fields = strict(findings.fields, lost)
    evaluators = context.evaluators
    warnings = [
        *findings.warnings,
        *(warning for evaluator in evaluators.values() for warning in evaluator.warnings()),
    ]
    if coarse := context.coarse_evaluator:
        warnings += [f"Coarse model: {warning}" for warning in coarse.warnings()]
    for why, paths in (
        ("undefined (NaN)", [path for path, value in lost.items() if isnan(value)]),
        ("infinite", [path for path, value in lost.items() if not isnan(value)]),
    ):
        if paths:
            more = f" and {len(paths) - _NULLS_NAMED} more" if len(paths) > _NULLS_NAMED else ""
            warnings.append(f"Null because {why}: {', '.join(paths[:_NULLS_NAMED])}{more}.")
    true_model = evaluators.get(None)
    surrogate_calls = sum(each.calls for using, each in evaluators.items() if using is not None)
    return fields | {
        "model_calls": int(true_model.calls) if true_model else 0,
        "reused": int(true_model.tally.reused) if true_model else 0,
        **_coarse_counts(context.plan, coarse),
        "surrogate_calls": int(surrogate_calls + context.own_surrogate_calls),
        "summary": list(findings.summary),
        "warnings": list(dict.fromkeys(warnings)),
    }


def _coarse_counts(plan: Plan, coarse: Evaluator | None) -> dict[str, int]:
    calls, reused = (int(coarse.calls), int(coarse.tally.reused)) if coarse else (0, 0)
    return {"coarse_calls": calls, "coarse_reused": reused} if plan.coarse_model else {}


def _fits(inputs: Inputs) -> dict[str, "DistributionFit"]:
    if not inputs.fitted:
        return {}
    from uq_service.analysis.fitting.distribution_result import DistributionFit
    from uq_service.inputs.fitted.choice import Choice

    return {
        name: DistributionFit(choice, inputs.entries[name], inputs.units.get(name), name)
        for name, choice in inputs.fitted.items()
        if isinstance(choice, Choice)
    }


def _inputs_table(inputs: Inputs) -> Table:
    marginals = [inputs.marginals.get(name) for name in inputs.names]
    described = list(inputs.described().values())
    columns: dict[str, Any] = {
        "input": inputs.names,
        "distribution": [each.kind if each else "fixed" for each in marginals],
        "mean": [None if isnan(each["mean"]) else each["mean"] for each in described],
        "std": [
            each["std"] if m and not m.labels else None
            for each, m in zip(described, marginals, strict=True)
        ],
        "as written": [inputs.as_written(name) for name in inputs.names],
    }
    for heading, texts in (("unit", inputs.units), ("description", inputs.descriptions)):
        if texts:
            columns[heading] = [texts.get(name, "") for name in inputs.names]
    return Table("Inputs", columns)
