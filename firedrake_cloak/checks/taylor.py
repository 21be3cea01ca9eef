"""Taylor tests of the taped gradient and Hessian."""

from dataclasses import dataclass

import numpy as np

from firedrake_cloak.arrays import Floats
from firedrake_cloak.solvers.search import Functional

LEAST_RATES = (1.9, 2.8)
_STEPS = 0.02 / 2 ** np.arange(4)


@dataclass(frozen=True)
class TaylorRates:
    """The least orders at which the remainders fall: 2 and 3 if the derivatives are right."""

    gradient: float
    hessian: float

    @property
    def passed(self) -> bool:
        return self.gradient >= LEAST_RATES[0] and self.hessian >= LEAST_RATES[1]


def smooth_field(points: Floats, controls: int, random: np.random.Generator) -> Floats:
    """A random design of size about 1, which is the same on any mesh of the cloak."""
    x = (points - points.min(axis=0)) / np.ptp(points, axis=0).max()
    waves = np.sin(x @ random.normal(0, 3, (x.shape[1], controls)) + random.uniform(0, 6, controls))
    return np.asarray((0.6 + 0.4 * waves) * (2 / controls) ** 0.5)


def taylor_rates(
    functional: Functional, points: Floats, controls: int, seed: int = 0
) -> TaylorRates:
    """At a random design, where the terms that vanish without a cloak are tested too."""
    random = np.random.default_rng(seed)
    design = smooth_field(points, controls, random) - smooth_field(points, controls, random) + 0.2
    direction = smooth_field(points, controls, random)
    base = functional.evaluate(design)
    slope = np.vdot(base.gradient, direction)
    curvature = np.vdot(functional.hessian(direction, False), direction)
    values = np.array([functional.evaluate(design + h * direction).objective for h in _STEPS])
    first = values - base.objective - _STEPS * slope
    second = first - _STEPS**2 / 2 * curvature
    return TaylorRates(*(float(np.log2(np.abs(r[:-1] / r[1:])).min()) for r in (first, second)))
