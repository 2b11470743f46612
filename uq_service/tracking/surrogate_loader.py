"""The module through which `mlflow.pyfunc.load_model` reads a logged surrogate.

Logged models record this module's name, so it must stay where it is.
"""

import warnings
from pathlib import Path
from typing import Any

from uq_service.models.surrogate import FAR_OUTSIDE, Prediction, SurrogateModel


class _Predictor:
    def __init__(self, model: SurrogateModel) -> None:
        self._surrogate = model.surrogate

    def predict(self, model_input: Any, params: dict[str, Any] | None = None) -> Any:
        """A data frame of the outputs; the parameter `with_error` adds their error columns."""
        import pandas as pd

        given = [name for name in self._surrogate.input_names if name in model_input]
        model = SurrogateModel(self._surrogate, given)
        x = model.points(model_input)
        with_error = params and params.get("with_error")
        columns = (
            Prediction.of(model, x).columns
            if with_error
            else dict(zip(model.output_names, model(x).T, strict=True))
        )
        frame = pd.DataFrame(columns, index=model_input.index)
        for caution in model.cautions(x, frame[list(model.output_names)].to_numpy()):
            if not (with_error and FAR_OUTSIDE in caution):
                warnings.warn(caution, stacklevel=2)
        return frame


def _load_pyfunc(data_path: str) -> _Predictor:
    return _Predictor(SurrogateModel.load(Path(data_path)))
