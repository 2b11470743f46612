"""A saved surrogate as a study's model."""

from pydantic import Field

from uq_service.errors import InputError, under
from uq_service.models.surrogate import SurrogateModel
from uq_service.study.model_kind import ModelKind, Scope


class Kind(ModelKind):
    """A surrogate that an earlier study or `uq fit` saved."""

    surrogate: str = Field(description="The .surrogate.json file.")

    def check(self, scope: Scope) -> tuple[str, ...]:
        return self.build(scope).output_names

    def build(self, scope: Scope) -> SurrogateModel:
        inputs = scope.inputs
        with under("surrogate"):
            saved = SurrogateModel.load(scope.files.find(self.surrogate)).surrogate
            model = SurrogateModel(saved, inputs.names, inputs.categories)
            model.check_categories()
        for name, unit in inputs.units.items():
            if name in saved.input_names and model.units.get(name, unit) != unit:
                raise InputError(
                    f"the surrogate was fitted with '{name}' in {model.units[name]}, not {unit}. "
                    "Give the input in that unit.",
                    key=("inputs", name, "unit"),
                )
        constants = saved.constants
        model.warnings += (
            "The model is a saved surrogate, so every result carries its error: "
            + "; ".join(
                f"RMSE {cv.rmse:.3g} in '{name}'" for name, cv in saved.validation_by_name.items()
            )
            + ".",
            *(
                f"Input '{name}' scatters, but the surrogate never saw it vary and ignores it."
                for name in inputs.random_names
                if name not in saved.input_names or name in constants
            ),
        )
        return model
