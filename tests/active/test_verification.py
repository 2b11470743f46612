import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from surrogates import GaussianProcess
from uq_service.analysis.learning.correction import correct
from uq_service.analysis.learning.event_process import EventProcess
from uq_service.analysis.learning.event_survey import large_survey, survey
from uq_service.analysis.learning.verification import verify
from uq_service.analysis.learning.weighted_pool import Proposal
from uq_service.analysis.probability.limit_state import ModelLimitState
from uq_service.errors import InputError

tail = stats.norm.sf


def plane(beta):
    return lambda x: beta - x.sum(axis=1) / x.shape[1] ** 0.5


@pytest.mark.parametrize("claimed", [3.0, 4.5, 5.5])
def test_a_surrogate_far_off_is_corrected(normals, agrees, claimed):
    result = verify(plane(claimed), plane(4.5), normals(3))
    agrees(result, tail(4.5))
    assert (result.basis, result.model_calls) == ("verified", 300)
    assert 0.4 < result.surrogate_probability / tail(claimed) < 2.5
    assert (result.false_alarms > 0, result.missed > 0) == (claimed < 4.5, claimed > 4.5)
    assert np.allclose(plane(4.5)(result.failures.x), result.failures.y[:, 0])


def test_a_surrogate_that_never_fails_is_corrected(normals, agrees):
    result = verify(lambda x: 1 + x[:, 0] ** 2, plane(3), normals(2))
    agrees(result, tail(3))
    assert result.surrogate_probability == 0


def test_scouts_find_a_region_that_the_surrogate_lacks(normals, agrees):
    def model(x):
        return np.minimum(4.2 - x[:, 0], 20 * plane(3.7)(x[:, 1:]))

    result = verify(lambda x: 4.2 - x[:, 0], model, normals(8))
    agrees(result, tail(4.2) + tail(3.7), within=0.25)


def test_a_region_that_cannot_be_mapped_is_not_converged(normals):
    def model(x):
        return np.where(plane(3.7)(x[:, 1:]) < 0, -1, 4.2 - x[:, 0])

    result = verify(lambda x: 4.2 - x[:, 0], model, normals(8), size=120)
    assert not result.converged
    assert result.interval[1] > tail(3.7)
    assert "Allow more of them" in result.warnings[-1]


def test_many_inputs(normals, agrees):
    agrees(verify(plane(3.6), plane(4), normals(60)), tail(4))
    hidden = verify(plane(5), lambda x: np.minimum(plane(5)(x), 20 * (4 + x[:, 0])), normals(60))
    agrees(hidden, tail(4) + tail(5))


def test_a_useless_surrogate_of_many_inputs_gives_no_false_bound(normals):
    result = verify(lambda x: 8 - x[:, 0] - 0.1 * x[:, 1:].sum(axis=1), plane(4), normals(60))
    assert result.interval[0] <= tail(4) <= result.interval[1]
    assert not result.converged


def test_a_surrogate_of_too_few_runs_does_not_put_the_event_out_of_reach(normals):
    x = stats.norm.ppf(stats.qmc.LatinHypercube(100, rng=200).random(60))
    surrogate = GaussianProcess(folds=0).fit(x, plane(4.5)(x))
    result = verify(surrogate.predict, plane(4.5), normals(100), require=1e-7, seed=200)
    assert result.interval[1] > tail(4.5) and result.verdict != "met"


def test_too_few_calls_do_not_converge(normals):
    result = verify(plane(2), lambda x: 4 - abs(plane(0)(x)), normals(10), size=20)
    assert result.model_calls == 20 and not result.converged


def test_an_event_out_of_reach_for_both(normals):
    result = verify(lambda x1: 2 + x1**2, lambda x1: 1 + x1**2, normals(1), size=100)
    assert (result.probability, result.converged, result.model_calls) == (0, False, 100)
    assert result.interval[1] > 0


def test_failed_runs_widen_the_interval(normals):
    result = verify(
        plane(3), lambda x: np.where(plane(3.3)(x) < 0, np.nan, plane(3)(x)), normals(2)
    )
    assert result.failed > 0
    assert result.bounds == pytest.approx((tail(3) - tail(3.3), tail(3)), rel=0.2)


def test_the_interval_covers_even_when_the_process_is_sure_and_wrong(normals):
    # The process learns one limit, and the sample is then run on another.
    limit, rng = [3.0], np.random.default_rng(0)
    process = EventProcess(ModelLimitState(lambda x: plane(limit[0])(x), normals(2), None))
    process.run(2 * rng.standard_normal((20, 2)))
    process.fit()
    pool = large_survey(process, survey(process, None, rng), rng)
    limit[0] = 2.75
    results = [correct(process, pool, 150, rng).estimate for _ in range(100)]
    assert pool.region.interval[1] < 0.6 * tail(2.75)
    assert np.mean([r.interval[0] <= tail(2.75) <= r.interval[1] for r in results]) >= 0.93
    assert np.mean([r.probability for r in results]) == pytest.approx(tail(2.75), rel=0.04)


@settings(max_examples=15)
@given(beta=st.floats(0, 6), dimension=st.integers(1, 12), spread=st.floats(0.9, 1.2))
def test_a_pools_weights_give_probabilities(beta, dimension, spread):
    centre = np.full((1, dimension), beta / dimension**0.5)
    near = Proposal(centre, np.array([spread]), np.ones(1))
    proposal = Proposal.blend([(near, 0.7), (Proposal.wide(dimension), 0.3)])
    u, weights = proposal.draw(8192, np.random.default_rng(0))
    terms = weights * (plane(beta)(u) <= 0)
    assert abs(terms.sum() - tail(beta)) < 4 * np.linalg.norm(terms) < 0.4 * tail(beta)


def test_a_size_out_of_range_is_refused(normals):
    with pytest.raises(InputError, match="from 20 to 10,000"):
        verify(plane(3), lambda x: pytest.fail("called"), normals(2), size=5)
