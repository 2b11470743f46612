"""A plain callable whose outputs are curves, for the library's functions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any
from warnings import warn

import numpy as np

from uq_service.axes import ReturnedOutput, axes_of, read_axes
from uq_service.curves import Axes, Axis
from uq_service.errors import InputError, suggest, under
from uq_service.formulas import check_name
from uq_service.models.host import RunFailed
from uq_service.models.protocol import Array
from uq_service.models.resampling import on_axis
from uq_service.models.returned_curves import by_point, check_index


@dataclass(frozen=True)
class CurveFunction:
    function: Callable[..., Any]
    axes: Axes
    #: Empty if every array that it returns is a curve over its one axis.
    outputs: Mapping[str, ReturnedOutput]

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.function(*arguments, **keywords)

    def split(
        self, returned: Any, size: int | None
    ) -> tuple[dict[str, Any], dict[str, Axis | None]]:
        """What it returned by name, with each curve as `(size, axis)`; and the axis of each.

        `size` is None where it was called for one point, with numbers.
        """
        found = self._by_name(returned)
        steps = {key: found.pop(key) for key in self._step_keys()}
        over = dict.fromkeys(found) | axes_of(self.outputs, self.axes)
        for name, value in found.items():
            is_array = np.ndim(value) > (size is not None) and np.shape(value)[-1] > 1
            if not self.outputs and (is_array or returned is value):
                (over[name],) = self.axes.values()
            if axis := over[name]:
                key = self.outputs[name].along if self.outputs else None
                if key is None:
                    check_index(name, value, axis)
                own = None if key is None else np.asarray(steps[key], float)
                found[name] = _curves(name, np.asarray(value, float), axis, own, size or 1)
        return found, over

    def _step_keys(self) -> set[str]:
        return {each.along for each in self.outputs.values() if each.along}

    def _by_name(self, returned: Any) -> dict[str, Any]:
        wanted = [*self.outputs, *self._step_keys()]
        numbered = hasattr(returned, "index") and not hasattr(returned, "columns")
        if hasattr(returned, "keys") and not numbered:
            found = {str(name): returned[name] for name in returned.keys()}  # noqa: SIM118
        elif len(wanted) > 1:
            raise InputError(
                f"the function returned a {type(returned).__name__}. Return a dict with the keys "
                f"{', '.join(wanted)}; NaN under each marks a failed run."
            )
        else:
            found = {next(iter(wanted), "y"): returned}
        for name in wanted:
            if name not in found:
                raise InputError(f"the function returned no '{name}'. {suggest(name, found)}")
        for name in found:
            check_name(name)
            if name in self.axes and name not in self._step_keys():
                raise InputError(
                    f"the function returned '{name}', which is an axis. If those are its own "
                    f"steps, give each curve `along: {name}` under `outputs`; if not, leave it out."
                )
        return found


def _curves(name: str, values: Array, axis: Axis, steps: Array | None, size: int) -> Array:
    """NaN for a run that gave no whole curve, with a warning for each cause."""
    if steps is None and values.shape == (size, len(axis)):
        return values
    curves, remarks = np.full((size, len(axis)), np.nan), list[str]()
    for point, (own, row) in enumerate(by_point(name, values, axis, steps, size)):
        try:
            curves[point] = on_axis(name, own, row, axis, remarks)
        except RunFailed as error:
            remarks.append(f"{error.failure.cause} for the axis {axis.name}, which fails the run")
    for remark in dict.fromkeys(remarks):
        warn(f"At some points, {remark}.", stacklevel=1)
    return curves


def with_axes(
    function: Callable[..., Any],
    axes: Mapping[str, Any],
    outputs: Mapping[str, Mapping[str, str]] | None = None,
) -> CurveFunction:
    """Declare that `function` returns curves, such as time histories.

    Parameters
    ----------
    function : callable
        A model, as any analysis takes it. It is handed each axis that it names as an argument.
        A curve is `(n, len(axis))`, or `(len(axis),)` with `vectorized=False`.
    axes : dict
        By name: an array of rising values, or a dict as in a study file, such as
        `{"from": 0, "to": 10, "count": 201, "unit": "s"}`.
    outputs : dict, optional
        By name, as in a study file: `over`, the curve's axis; `unit`; and `along`, the key under
        which the function returns its own steps, from which the curve is interpolated. With one
        axis it may be left out: every array that the function returns for a point is then a
        curve, and a lone one is called `y`.

    Returns
    -------
    callable
        A model for any analysis. An event may use `max`, `min`, `mean`, `at`, `integral` and
        `first` of its curves.

    Notes
    -----
    Cost: no call.

    Examples
    --------
    >>> import numpy as np
    >>> import uq_service as uq
    >>> def cooling(k, t):
    ...     return {"T": 20 + 75 * np.exp(-k[:, None] * t)}
    >>> model = uq.with_axes(cooling, {"t": np.linspace(0, 100, 101)})
    >>> inputs = {"k": {"distribution": "normal", "mean": 0.05, "std": 0.005}}
    >>> slow = uq.form(model, inputs, event="first(T < 40) > 30")
    >>> print(f"{slow.probability:.2f}")
    0.12
    """
    if not callable(function):
        raise InputError(f"give a function; found {type(function).__name__}.", key=("function",))
    if not isinstance(axes, Mapping) or not axes:
        raise InputError("give each axis by name, as in {'t': times}.", key=("axes",))
    with under("axes"):
        read = read_axes(axes)
    declared = {}
    with under("outputs"):
        if not (isinstance(outputs, Mapping) and outputs) and (outputs or len(read) > 1):
            raise InputError("say which axis each curve is over, as in {'T': {'over': 't'}}.")
        for name, entry in (outputs or {}).items():
            with under(name):
                declared[name] = ReturnedOutput.read(entry or {})
        axes_of(declared, read)
    return CurveFunction(function, read, declared)
