"""The options of a design of experiments, and the points that they give."""

from math import prod
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from uq_service.errors import InputError
from uq_service.inputs import Inputs, Marginal
from uq_service.inputs.discrete import DiscreteMarginal
from uq_service.models.protocol import Array
from uq_service.options import Options
from uq_service.streams import stream
from . import classical
from .latin import latin_hypercube, sobol_points, stratify
from .sparse import sparse_grid, sparse_grid_size

Kind = Literal[
    "lhs",
    "sobol",
    "halton",
    "random",
    "factorial",
    "central_composite",
    "box_behnken",
    "sparse_grid",
]

MOST_RUNS = 1_000_000
MOST_VALUES = 10_000_000
#: The normal score of a classical design's outermost level.
REACH = 2.0

_SAMPLED = ("lhs", "sobol", "halton", "random")
_APPLIES_TO = {
    "size": (*_SAMPLED, "factorial"),
    "widen": (*_SAMPLED, "factorial", "central_composite", "box_behnken"),
    "levels": ("factorial",),
    "resolution": ("factorial",),
    "face_centred": ("central_composite",),
    "level": ("sparse_grid",),
}
# A quadratic's terms are all told apart from this resolution on.
_QUADRATIC_RESOLUTION = 5
_EDGE = 2.0**-53


class Layout(Options):
    """Where a design's points lie."""

    kind: Kind = Field("lhs", description="The kind of design.")
    size: int | None = Field(
        None,
        ge=1,
        le=MOST_RUNS,
        description="The number of runs; for a factorial, a power of two that picks a fraction.",
    )
    widen: float | None = Field(
        None, ge=0.1, le=4, description="Stretch the design by this factor in normal scores."
    )
    levels: int | None = Field(
        None, ge=2, le=1_000, description="Levels of each input in a full factorial; 2 by default."
    )
    resolution: int | None = Field(
        None, ge=3, le=8, description="Take the smallest two-level fraction of this resolution."
    )
    face_centred: bool | None = Field(
        None, description="Put a central composite's star on the faces of its cube."
    )
    level: int | None = Field(
        None, ge=1, le=12, description="A sparse grid is exact for total degree 2 * level + 1."
    )

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        for option, kinds in _APPLIES_TO.items():
            if getattr(self, option) is not None and self.kind not in kinds:
                own = ", ".join(name for name, kinds in _APPLIES_TO.items() if self.kind in kinds)
                raise InputError(
                    f"this does not apply to a {self.kind} design, which takes: {own}. Remove it.",
                    key=(option,),
                )
        if self.kind in _SAMPLED and self.size is None:
            raise InputError("'size' is missing. Add the number of runs.")
        if self.kind == "sparse_grid" and self.level is None:
            raise InputError("'level' is missing. Give the degree of the chaos to be projected.")
        if self.resolution and (self.size or (self.levels or 2) > 2):
            raise InputError(
                "a resolution fixes the size and has two levels. Remove `size` and `levels`.",
                key=("resolution",),
            )
        return self

    @property
    def representative(self) -> bool:
        """Whether the points are a fair sample of the inputs' distribution."""
        return self.kind in _SAMPLED and self.widen in (None, 1)

    @property
    def coded(self) -> bool:
        """Whether the inputs take a few set levels."""
        return self.kind in ("factorial", "central_composite", "box_behnken")

    def count(self, inputs: Inputs) -> int:
        """The number of runs. Whatever cannot be laid out for these inputs is refused here."""
        dimension = inputs.dimension
        if not dimension:
            raise InputError("a design needs an input with a distribution. Add one to `inputs`.")
        self._check_categories(inputs)
        if self.level:
            count = sparse_grid_size(inputs, self.level)
        elif self.kind == "box_behnken":
            if dimension < 3:
                raise InputError(
                    "a Box-Behnken design needs 3 scattered inputs. Use central_composite.",
                    key=("kind",),
                )
            count = classical.box_behnken_size(dimension)
        elif self.kind == "central_composite":
            star = 0 if self.face_centred and dimension == 1 else 2 * dimension
            count = 1 + 2 ** self._base(dimension) + star
        elif self.kind == "factorial":
            base = self._base(dimension)
            count = prod(self._counts(inputs)) if base == dimension else 2**base
        else:
            count = self.size or 0
        if count > (most := min(MOST_RUNS, MOST_VALUES // len(inputs.names))):
            full = self.kind == "factorial" and not self.size
            remedy = "Take a fraction with `size` or `resolution`" if full else "Make it smaller"
            raise InputError(
                f"with {len(inputs.names):,} inputs a design may have {most:,} runs, and this "
                f"one has more. {remedy}.",
                key=("size",) if self.size else ("kind",),
            )
        return count

    def _check_categories(self, inputs: Inputs) -> None:
        """A label has no neighbours, so a design of set levels must run every one."""
        for name in inputs.categories.keys() & inputs.marginals.keys() if self.coded else ():
            labels = len(_listed(inputs.marginals[name]))
            fraction = self.size or self.fraction_resolution(inputs.dimension)
            if self.kind != "factorial" or (labels > 2 and fraction):
                raise InputError(
                    f"this design's levels do not fit the {labels} labels of the category "
                    f"'{name}'. Use `kind: lhs`, or `factorial` with no `size` or `resolution`.",
                    key=("kind",),
                )

    def _counts(self, inputs: Inputs) -> list[int]:
        """Each input's levels in a full factorial: all labels, and no listed value twice."""
        levels = self.levels or 2
        sizes = [(each.labels, len(_listed(each))) for each in inputs.marginals.values()]
        return [size if labels else min(size or levels, levels) for labels, size in sizes]

    def fraction_resolution(self, dimension: int) -> int | None:
        """The resolution of a fractional factorial; None for any other design."""
        if self.kind != "factorial" or (base := self._base(dimension)) == dimension:
            return None
        return classical.generators(dimension, base)[1]

    def _base(self, dimension: int) -> int:
        """How many inputs take every combination of levels; the others follow from them."""
        wanted = _QUADRATIC_RESOLUTION if self.kind == "central_composite" else self.resolution
        if wanted:
            if base := classical.base_for_resolution(dimension, wanted):
                return base
            raise InputError(
                f"no fraction of up to {2**classical.MOST_BASE_FACTORS:,} runs has resolution "
                f"{wanted} in {dimension} inputs. Use `kind: lhs`.",
                key=("kind",),
            )
        levels = self.levels or 2
        if self.size is None or self.size == levels**dimension:
            return dimension
        bases = range(dimension.bit_length(), min(dimension, classical.MOST_BASE_FACTORS + 1))
        sizes = {2**base: base for base in bases if levels == 2}
        if self.size in sizes:
            return sizes[self.size]
        choices = [*sizes, levels**dimension] if dimension < 20 else [*sizes]
        advice = f"Give one of {', '.join(map(str, choices))}" if choices else "Remove it"
        raise InputError(
            f"no factorial with {levels} levels of {dimension} inputs has this size. {advice}.",
            key=("size",),
        )

    def points(
        self, inputs: Inputs, seed: int, kept: Array | None = None
    ) -> tuple[Array, Array | None]:
        """The points, and a sparse grid's weights. A Latin hypercube fills in around `kept`."""
        size = self.count(inputs)
        if self.level:
            return sparse_grid(inputs, self.level)
        rng = stream(seed, self.kind)
        if self.kind == "lhs":
            kept = np.empty((0, len(inputs.names))) if kept is None else kept
            return _latin(inputs, size, self.widen or 1, kept, rng), None
        if self.kind in _SAMPLED:
            scores = _sequence(self.kind, size, inputs.dimension, rng)
            return inputs.from_standard((self.widen or 1) * scores), None
        return _from_coded(inputs, self._levels(inputs), self.widen or 1), None

    def _levels(self, inputs: Inputs) -> Array:
        dimension = inputs.dimension
        if self.kind == "box_behnken":
            return classical.box_behnken(dimension)
        base = self._base(dimension)
        if self.kind == "central_composite":
            return classical.central_composite(
                dimension, base, face_centred=bool(self.face_centred)
            )
        if base == dimension:
            return classical.full_factorial(dimension, self._counts(inputs))
        return classical.fractional_factorial(dimension, base)


def _sequence(kind: str, size: int, dimension: int, rng: np.random.Generator) -> Array:
    """Normal scores whose first rows do not depend on `size`."""
    from scipy.special import ndtri

    if kind == "random":
        return rng.standard_normal((size, dimension))
    if kind == "sobol":
        return ndtri(sobol_points(size, dimension, rng))
    from scipy.stats import qmc

    return ndtri(np.clip(qmc.Halton(dimension, rng=rng).random(size), _EDGE, 1 - _EDGE))


def _latin(inputs: Inputs, size: int, widen: float, kept: Array, rng: np.random.Generator) -> Array:
    from scipy.special import ndtr, ndtri

    scores = ndtri(latin_hypercube(size, ndtr(inputs.to_standard(kept) / widen), rng))
    if inputs.posteriors:
        # Slicing each parameter would move the points off a thin ridge.
        return inputs.from_standard(widen * scores)
    if inputs.copula_correlation is not None:
        # Mixing the columns undoes the slices; the mixture's ranks restore them.
        held = ndtr(inputs.to_scores(kept) / widen)
        scores = ndtri(stratify(scores @ inputs.cholesky.T, held, rng))
    return inputs.from_scores(widen * scores)


def _listed(marginal: Marginal) -> Array:
    """The values of an input that is given by a list of them; none for any other."""
    if isinstance(marginal, DiscreteMarginal) and marginal.kind in ("discrete", "categorical"):
        return marginal.values
    return np.empty(0)


def _from_coded(inputs: Inputs, coded: Array, widen: float) -> Array:
    """Levels -1 to 1 span a list or a uniform input's range, and else `REACH` normal scores."""
    x = inputs.from_standard(widen * REACH * coded)
    linked = np.count_nonzero(inputs.cholesky @ inputs.cholesky.T, axis=0) > 1
    for axis, marginal in enumerate(inputs.marginals.values()):
        share = (1 + (1 if marginal.labels else min(widen, 1)) * coded[:, axis]) / 2
        if len(values := _listed(marginal)) and not linked[axis]:
            places = np.rint(share * (len(values) - 1)).astype(np.intp)
            x[:, inputs.random_columns[axis]] = values[places]
        elif marginal.family == "uniform" and not linked[axis]:
            low, high = marginal.support
            x[:, inputs.random_columns[axis]] = np.clip(low * (1 - share) + high * share, low, high)
    return inputs.after_parents(x, widen * REACH * coded)
