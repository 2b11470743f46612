"""The contract between the loader and each kind of model.

`study/model_kinds/KEY.py` defines `Kind`, read from the whole `model` mapping.
`study/builtins/NAME.py` defines `Builtin`, read from the mapping under `options`.
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

from uq_service.curves import Axes
from uq_service.exhibits.kinds import Exhibits
from uq_service.formulas import Formula
from uq_service.inputs import Inputs
from uq_service.models.protocol import Model
from uq_service.options import Options
from uq_service.study.files import Files


@dataclass(frozen=True)
class Scope:
    """What a model may refer to."""

    inputs: Inputs
    files: Files
    axes: Axes = field(default_factory=dict)


class ModelKind(Options):
    #: Whether it runs the user's own code. A confined study may not use such a kind.
    runs_code: ClassVar[bool] = False

    @abstractmethod
    def check(self, scope: Scope) -> tuple[str, ...]:
        """Validate quickly, finding every file through `scope.files`; return the outputs' columns.

        The key of an InputError starts inside `model`, or for a built-in inside `options`;
        one that starts with "inputs" and an input's name points at that input.
        """

    @abstractmethod
    def build(self, scope: Scope) -> Model:
        """The model, whose `input_names` are exactly `scope.inputs.names`."""

    def named_formulas(self, scope: Scope) -> Mapping[str, Formula]:
        """The outputs that are given by formulas."""
        return {}

    def is_stochastic(self, scope: Scope) -> bool:
        """What the built model's `stochastic` will be."""
        return False

    def exhibits(self, scope: Scope) -> Exhibits:
        """Tables and pictures of the model itself, for the report."""
        return {}
