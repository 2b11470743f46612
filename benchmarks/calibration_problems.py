"""Calibration problems: priors, a model, measurements and a reference posterior."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import emcee
import numpy as np
from scipy import optimize
from scipy.special import exprel, softmax

from uq_service.analysis.calibration.observed import Noise, Observed
from uq_service.inputs import Inputs


@dataclass(frozen=True)
class Problem:
    priors: dict
    #: Of the parameters, each a column; it gives the measured cells.
    model: Callable
    measured: np.ndarray
    #: For each group of as many cells: a std, its prior, or None to estimate it.
    noises: tuple
    #: Means and stds of the parameters, and then of the unknown noises.
    reference: tuple | None = field(default=None, repr=False)

    @cached_property
    def prior(self):
        return Inputs(self.priors)

    @cached_property
    def observed(self):
        def noise(stated):
            if not isinstance(stated, dict):
                return Noise(stated)
            law = Inputs({"std": stated})
            return Noise(prior=lambda z: law.from_standard(z[:, None])[:, 0])

        groups = np.repeat(np.arange(len(self.noises)), len(self.measured) // len(self.noises))
        return Observed(np.asarray(self.measured, float), groups, tuple(map(noise, self.noises)))

    def predict(self, u):
        with np.errstate(all="ignore"):
            return self.model(*self.prior.from_standard(u).T[:, :, None])

    def log_density(self, u):
        squares = self.observed.squares(self.predict(np.clip(u, -8, 8)))
        return self.observed.log_likelihood(squares) - 0.5 * (u**2).sum(axis=1)

    def moments(self, u, rng):
        """Of these samples, and of the noise that goes with each."""
        squares = self.observed.squares(self.predict(u))
        values = self.quantities(u, self.observed.stds(squares, rng.random(squares.shape)))
        return values.mean(axis=0), values.std(axis=0)

    def quantities(self, u, noise):
        unknown = [not isinstance(stated, float) for stated in self.noises]
        return np.hstack([self.prior.from_standard(u), noise[:, unknown]])


def normal(mean, std, **limits):
    return {"distribution": "normal", "mean": mean, "std": std, **limits}


def lognormal(median, log_std):
    return {"distribution": "lognormal", "median": median, "log_std": log_std}


def uniform(low, high):
    return {"distribution": "uniform", "low": low, "high": high}


def numbers(text):
    return np.array(text.split(), dtype=float)


def shear_building(t1, t2):
    k1, k2, m1, m2 = 29.7e6 * t1, 29.7e6 * t2, 16531, 16131
    half_trace, determinant = ((k1 + k2) / m1 + k2 / m2) / 2, k1 * k2 / (m1 * m2)
    squares = half_trace + np.array([-1, 1]) * np.sqrt(half_trace**2 - determinant)
    return squares / (2 * np.pi * np.array([3.13, 9.83])) ** 2


def predator_and_prey(alpha, beta, gamma, delta, hare, lynx):
    """Logarithms of both populations in each of 21 years, by Runge-Kutta steps of 0.1."""
    own, other = np.hstack([alpha, -gamma]), np.hstack([-beta, delta])

    def rate(logs):
        return own + other * np.exp(logs[:, ::-1])

    step, history = 0.1, [np.log(np.hstack([hare, lynx]))]
    for _ in range(200):
        now = history[-1]
        a = rate(now)
        b = rate(now + step / 2 * a)
        c = rate(now + step / 2 * b)
        history.append(now + step / 6 * (a + 2 * b + 2 * c + rate(now + step * c)))
    return np.stack(history[::10], axis=2).reshape(len(alpha), -1)


TENTHS = np.linspace(0, 1, 11)
PRESSURES = numbers(
    "77.6 114.9 141.1 190.8 239.9 289.0 332.8 378.4 434.8 477.3 536.8 593.1 689.1 760.0"
)
PELTS = numbers(
    """30.0 47.2 70.2 77.4 36.3 20.6 18.1 21.4 22.0 25.4 27.1 40.3 57.0 76.6 52.3 19.5 11.2 7.6 14.6
    16.2 24.7 4.0 6.1 9.8 35.2 59.4 41.7 19.0 13.0 8.3 9.1 7.4 8.0 12.3 19.5 45.7 51.1 29.7 15.8 9.7
    10.1 8.6"""
)

#: The problems that the targets name.
NAMED = {
    "cubic": Problem(
        {f"a{power}": normal(0, 2) for power in range(4)},
        lambda a0, a1, a2, a3: a0 + a1 * TENTHS + a2 * TENTHS**2 + a3 * TENTHS**3,
        numbers("1.02 0.83 0.58 0.56 0.45 0.32 0.44 0.41 0.58 0.79 0.97"),
        (0.05,),
        ([1.00770, -2.11892, 1.38940, 0.71719], [0.04213, 0.35109, 0.82797, 0.54572]),
    ),
    "beam": Problem(
        {"E": {"distribution": "lognormal", "mean": 30000, "cov": 0.15}, "p": normal(0.012, 6e-4)},
        lambda E, p: np.repeat(1000 * 5 / 32 * p * 5**4 / (E * 0.15 * 0.3**3), 5, axis=1),
        numbers("12.84 13.12 12.13 12.19 12.67"),
        (lognormal(0.5, 0.7),),
        ([23667, 0.012301, 0.5097], [1165, 0.000564, 0.1971]),
    ),
    "misra1a": Problem(
        {"b1": uniform(100, 500), "b2": uniform(1e-4, 1e-3)},
        lambda b1, b2: -b1 * np.expm1(-b2 * PRESSURES),
        numbers(
            "10.07 14.73 17.94 23.93 29.61 35.18 40.02 44.82 50.76 55.05 61.01 66.40 75.47 81.78"
        ),
        ({"distribution": "loguniform", "low": 0.01, "high": 1},),
        ([239.02, 5.5006e-4, 0.1088], [2.972, 7.965e-6, 0.02459]),
    ),
    "hare_and_lynx": Problem(
        {
            "alpha": normal(1, 0.5, low=0),
            "beta": normal(0.05, 0.05, low=0),
            "gamma": normal(1, 0.5, low=0),
            "delta": normal(0.05, 0.05, low=0),
            "hare": lognormal(10, 1),
            "lynx": lognormal(10, 1),
        },
        predator_and_prey,
        np.log(PELTS),
        (lognormal(np.exp(-1), 1),) * 2,
        (
            [0.5480, 0.02780, 0.7991, 0.02406, 34.03, 5.944, 0.2482, 0.2514],
            [0.0646, 0.00426, 0.0915, 0.00363, 2.917, 0.527, 0.0430, 0.0439],
        ),
    ),
    "springs": Problem(
        {"k1": lognormal(100, 0.5), "k2": lognormal(150, 0.5)},
        lambda k1, k2: np.arange(100, 501, 100) * (1 / k1 + 1 / k2),
        numbers("2.07 3.91 6.12 7.95 10.04"),
        (0.1,),
        ([92.36, 146.53], [34.90, 72.48]),
    ),
    "shear_building": Problem(
        {"t1": lognormal(np.exp(0.510), 0.498), "t2": lognormal(np.exp(0.170), 0.627)},
        shear_building,
        np.ones(2),
        (1 / 16,),
        ([1.1176, 0.5953], [0.6635, 0.3305]),
    ),
}


HOURS, HERTZ = np.linspace(0.5, 12, 15), np.linspace(20, 80, 25)
SECONDS, SLIPS = np.linspace(0, 8, 60), np.linspace(0.1, 3, 15)


def resonance(frequency, damping, gain):
    ratio = HERTZ / frequency
    return gain / np.hypot(1 - ratio**2, 2 * damping * ratio)


def logistic(start, rate, capacity):
    return capacity / (1 + (capacity / start - 1) * np.exp(-rate * HOURS))


def layered_wall(*conductances):
    """The heat flux through eight layers under 100 K, and the temperatures between them."""
    below = np.cumsum(1 / np.hstack(conductances), axis=1)
    return 100 * np.hstack([np.ones((len(below), 1)), below[:, :-1]]) / below[:, -1:]


#: Problems that had no part in choosing the method's settings. Their measurements are synthetic:
#: priors, model, the true noise, the stated noise, and the truth in standard space.
UNSEEN = {
    "two_reactions": (
        {"k1": lognormal(0.5, 0.7), "k2": lognormal(0.3, 0.7)},
        lambda k1, k2: HOURS * np.exp(-k1 * HOURS) * exprel((k1 - k2) * HOURS),
        0.02,
        (None,),
        [0.8, -0.6],
    ),
    "resonance": (
        {"frequency": uniform(30, 70), "damping": lognormal(0.05, 0.5), "gain": normal(1, 0.2)},
        resonance,
        0.15,
        (0.15,),
        [0.9, -0.3, 0.5],
    ),
    "layered_wall": (
        {f"layer{i}": uniform(5, 20) for i in range(8)},
        layered_wall,
        0.5,
        (0.5,),
        [0.5, -1.0, 0.2, 1.2, -0.4, 0.0, -1.5, 0.7],
    ),
    "chirp": (
        {"frequency": uniform(2, 8), "sweep": normal(0, 0.15)},
        lambda frequency, sweep: np.sin(frequency * SECONDS + sweep * SECONDS**2),
        0.25,
        (None,),
        [-0.7, 0.9],
    ),
    "friction": (
        {"stiffness": lognormal(10, 0.4), "limit": lognormal(12, 0.4)},
        lambda stiffness, limit: np.minimum(stiffness * SLIPS, limit),
        0.4,
        (0.4,),
        [-0.3, 0.1],
    ),
    "understated_noise": (
        {"start": lognormal(2, 0.5), "rate": uniform(0.3, 1.2), "capacity": normal(50, 10)},
        logistic,
        2.5,
        (0.5,),
        [0.4, -0.5, 1.0],
    ),
}


def simulated(priors, model, noise, stated, truth, rng):
    """A problem whose measurements are the model's at `truth`, in standard space, plus noise."""
    problem = Problem(priors, model, np.empty(0), stated)
    exact = problem.predict(np.array([truth], dtype=float))[0]
    stds = np.repeat(noise, len(exact) // np.size(noise))
    return replace(problem, measured=exact + stds * rng.standard_normal(len(exact)))


def with_reference(problem, truth):
    """Add the true model's posterior: from a grid, or from 500 of emcee's walkers at the truth."""
    rng, size = np.random.default_rng(0), len(truth)
    if size <= 2:
        lows, highs = np.full(size, -6.0), np.full(size, 6.0)
        for _ in range(2):  # The second grid spans only what the first found.
            axes = np.linspace(lows, highs, 20_000 if size == 1 else 500)
            u = np.stack(np.meshgrid(*axes.T), axis=-1).reshape(-1, size)
            weights = softmax(np.hstack([problem.log_density(b) for b in np.array_split(u, 50)]))
            held, margin = u[weights > 1e-12], 2 * (axes[1] - axes[0])
            lows, highs = held.min(axis=0) - margin, held.max(axis=0) + margin
        u = u[rng.choice(len(u), 10_000, p=weights)]
    else:
        centre, covariance, _ = linearised(problem, truth)
        start = rng.multivariate_normal(centre, covariance / 25, 500)
        moves = [(emcee.moves.DEMove(), 0.5), (emcee.moves.StretchMove(), 0.5)]
        u = walk(problem, start, 1000, 0, moves)[500::25].reshape(-1, size)
    return replace(problem, reference=problem.moments(u, rng))


def walk(problem, start, steps, seed, moves=None):
    """emcee's chain, shape `(steps, walkers, parameters)`."""
    sampler = emcee.EnsembleSampler(*start.shape, problem.log_density, moves=moves, vectorize=True)
    state = emcee.State(start, random_state=np.random.RandomState(seed).get_state())
    sampler.run_mcmc(state, steps, skip_initial_state_check=True)
    return sampler.get_chain()


def linearised(problem, start):
    """Least squares with the prior as a penalty: its optimum, covariance, and number of calls.

    An unknown noise is taken from the residuals, and the fit repeated while that changes it.
    """
    observed, made = problem.observed, {}

    def run(u):
        if u.tobytes() not in made:
            made[u.tobytes()] = problem.predict(np.clip(u[None], -8, 8))
        return made[u.tobytes()]

    def residuals(u, stds):
        return np.append(np.nan_to_num(observed.residuals(run(u)[0], stds), nan=1e6), u)

    u, stds = np.array(start, dtype=float), np.inf
    while not np.allclose(stds, now := observed.typical_stds(observed.squares(run(u))[0]), 0.05, 0):
        fit = optimize.least_squares(residuals, u, args=(stds := now,), ftol=1e-4)
        u = fit.x
    return u, np.linalg.inv(fit.jac.T @ fit.jac), len(made)
