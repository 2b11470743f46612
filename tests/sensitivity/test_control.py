"""The control variate's factored evaluation, against SciPy's polynomials term by term."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import eval_hermitenorm, eval_legendre, factorial, ndtri

from uq_service.analysis.sensitivity.control import Control
from uq_service.analysis.sensitivity.control_basis import Basis
from uq_service.analysis.sensitivity.pick_freeze import PickFreeze
from uq_service.inputs import Inputs

UNIFORM = {"distribution": "uniform", "low": 2, "high": 5}
NORMAL = {"distribution": "normal", "mean": 0, "std": 1}
INPUTS = Inputs({"a": UNIFORM, "b": NORMAL, "c": UNIFORM, "d": NORMAL})
DEGREES = st.tuples(*(st.sampled_from([0, 0, 1, 2, 3, most]) for most in (32, 4, 17, 4)))


def plainly(expansion, p):
    def polynomial(place, n):
        if place % 2:
            return eval_hermitenorm(n, ndtri(p[:, place])) / factorial(n) ** 0.5
        return eval_legendre(n, 2 * p[:, place] - 1) * (2 * n + 1) ** 0.5

    return sum(
        coefficient * np.prod([polynomial(*entry) for entry in enumerate(degrees)], axis=0)
        for degrees, coefficient in expansion.items()
    )


@settings(max_examples=40)
@given(
    expansion=st.dictionaries(DEGREES, st.floats(-2, 2), min_size=1, max_size=12),
    members=st.sampled_from([[[0], [1], [2], [3]], [[2, 0], [1], [3]], [[3], [0, 1, 2]]]),
)
def test_values_on_every_point_of_a_row(expansion, members):
    full = Basis.of(INPUTS, range(4), 32)
    of_input = [np.flatnonzero(np.equal(full.owners, place)).tolist() for place in range(4)]
    terms = [[of_input[i][n - 1] for i, n in enumerate(degrees) if n] for degrees in expansion]
    basis, places = full.narrowed({function for term in terms for function in term})
    moved = [tuple(places[function] for function in term) for term in terms]
    design = PickFreeze(INPUTS, members, second_order=True, size=16, seed=0)
    mixes = {"y": (slice(1), np.array([[1.0, -2.0]]))}
    control = Control(design, basis, [dict(zip(moved, expansion.values(), strict=True))], mixes)

    a, b = p = np.random.default_rng(0).random((2, 600, 4))
    taken = [np.isin(range(4), places) for places in members]
    points = [a, b, *(np.where(t, b, a) for t in taken), *(np.where(t, a, b) for t in taken)]
    expected = [plainly(expansion, point) for point in points]
    np.testing.assert_allclose(control(p)[..., 0], expected, rtol=1e-9, atol=1e-9)
    variance = sum(c * c for degrees, c in expansion.items() if any(degrees))
    (exact,) = control.exact("y", [slice(2)])
    np.testing.assert_allclose(exact[..., 0] / [[1], [4]], variance, atol=1e-12)
