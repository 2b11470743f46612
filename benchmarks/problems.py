"""Nineteen public reliability problems. Failure is g <= 0.

The numbered ones come from the RPRepo collection (https://rprepo.readthedocs.io), which OpenTURNS'
otbenchmark package adapts; the others are standard examples of the field. The probabilities are
exact or by quadrature, except the oscillator's, which is by sampling with a CoV of 0.055%.
"""

from dataclasses import dataclass
from functools import cached_property

from uq_service.inputs import Inputs
from uq_service.models.formula import FormulaModel


@dataclass(frozen=True)
class Problem:
    name: str
    probability: float
    #: The inputs as written in a study file.
    written: dict
    g: str

    @cached_property
    def inputs(self):
        return Inputs(self.written)

    @cached_property
    def model(self):
        return FormulaModel({"g": self.g}, self.inputs.names)

    @property
    def dimension(self):
        return len(self.written)

    def limit_state(self, u):
        """g at standard normal points."""
        return self.model(self.inputs.from_standard(u))[:, 0]

    def openturns_event(self):
        """The same problem for the peer, with g compiled by its own formula engine."""
        import openturns as ot

        formula = self.g.replace("**", "^").replace("where(", "if(").replace("pi", "pi_")
        g = ot.SymbolicFunction(list(self.written), [formula])
        marginals = [marginal.parent for marginal in self.inputs.marginals.values()]
        output = ot.CompositeRandomVector(g, ot.RandomVector(ot.JointDistribution(marginals)))
        return ot.ThresholdEvent(output, ot.LessOrEqual(), 0.0)

    @cached_property
    def peer_event(self):
        """One such event, for runs whose time is measured."""
        return self.openturns_event()


def normal(mean=0, std=1):
    return {"distribution": "normal", "mean": mean, "std": std}


def lognormal(mean, std):
    return {"distribution": "lognormal", "mean": mean, "std": std}


def numbered(*inputs):
    return {f"x{number}": entry for number, entry in enumerate(inputs, 1)}


def standard(dimension):
    return numbered(*[normal()] * dimension)


def total(first, last, power=""):
    return "(" + " + ".join(f"x{number}{power}" for number in range(first, last + 1)) + ")"


_TABLE = [
    ("R-S", 7.864960353e-2, {"R": normal(4), "S": normal(2)}, "R - S"),
    (
        "axial_beam",
        2.919819462e-2,
        {"R": lognormal(300, 30), "F": normal(75e3, 5e3)},
        "R - F/(100*pi)",
    ),
    (
        "four_branch",
        2.222795101e-3,
        standard(2),
        "min(3 + (x1 - x2)**2/10 - abs(x1 + x2)/sqrt(2), 7/sqrt(2) - abs(x1 - x2))",
    ),
    (
        "RP8",
        7.897938213e-4,
        numbered(*[lognormal(120, 12)] * 4, lognormal(50, 10), lognormal(40, 8)),
        "x1 + x4 + 2*(x2 + x3) - 5*(x5 + x6)",
    ),
    ("RP22", 4.207305631e-3, standard(2), "2.5 + (x1 - x2)**2/10 - (x1 + x2)/sqrt(2)"),
    (
        "RP24",
        2.859960427e-3,
        numbered(normal(10, 3), normal(10, 3)),
        "2.5 + 0.2357*(x2 - x1) + 0.00463*(x1 + x2 - 20)**4",
    ),
    (
        "RP28",
        1.453294649e-7,
        numbered(normal(78064, 11710), normal(0.0104, 0.00156)),
        "x1*x2 - 146.14",
    ),
    ("RP33", 2.575597791e-3, standard(3), f"min(3*sqrt(3) - {total(1, 3)}, 3 - x3)"),
    (
        "RP53",
        3.132048569e-2,
        numbered(normal(1.5), normal(2.5)),
        "2 + sin(2.5*x1) - (x1**2 + 4)*(x2 - 1)/20",
    ),
    (
        "RP55",
        5.600144283e-1,
        numbered(*[{"distribution": "uniform", "low": -1, "high": 1}] * 2),
        "min(0.2 + 0.6*(x1 - x2)**4 - abs(x1 - x2)/sqrt(2), 5/sqrt(2) - 2.2 - abs(x1 - x2))",
    ),
    (
        "RP57",
        2.823639186e-2,
        standard(2),
        "min(max(3 - x1**2 + x2**3, 2 - x1 - 8*x2), (x1 + 3)**2 + (x2 + 3)**2 - 4)",
    ),
    ("RP63", 3.769436118e-4, standard(100), f"{total(2, 100, '**2')}/10 - x1 - 4.5"),
    (
        "RP77",
        2.690843952e-7,
        numbered(normal(10, 0.5), normal(), normal(4)),
        "where(x3 > 5, x3 - x2, x1 - x2 - x3)",
    ),
    ("RP89", 5.471280529e-3, standard(2), "min(8 - x1**2, 6 - x1/5) - x2"),
    ("RP107", 2.866515719e-7, standard(10), f"5*sqrt(10) - {total(1, 10)}"),
    (
        "RP110",
        3.195788433e-5,
        standard(2),
        "min(where(x1 > 3.5, 4 - x1, 0.85 - x1/10), where(x2 > 2, 0.5 - x2/10, 2.3 - x2))",
    ),
    ("linear_100d", 3.397673125e-6, standard(100), f"4.5 - {total(1, 100)}/10"),
    (
        "oscillator",
        2.86044e-2,
        {
            "m": normal(1, 0.05),
            "c1": normal(1, 0.1),
            "c2": normal(0.1, 0.01),
            "r": normal(0.5, 0.05),
            "F1": normal(1, 0.2),
            "t1": normal(1, 0.2),
        },
        "3*r - abs(2*F1/(c1 + c2)*sin(sqrt((c1 + c2)/m)*t1/2))",
    ),
    ("two_sided_linear", 6.334248367e-5, standard(10), f"4 - abs({total(1, 10)})/sqrt(10)"),
]

PROBLEMS = {row[0]: Problem(*row) for row in _TABLE}
