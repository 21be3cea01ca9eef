"""Linear elasticity in any dimension: the one form that every problem here is built from."""

from collections.abc import Callable
from functools import partial
from typing import Any

import firedrake as fd
from firedrake import Identity, div, grad, inner, sym
from ufl import Form
from ufl.core.expr import Expr

from firedrake_cloak.meshing.domain import Role
from firedrake_cloak.physics.bodies import Bodies
from firedrake_cloak.problem.sections import Medium

# A constitutive law takes a displacement to its stress.
Law = Callable[[Expr], Expr]


def strain(u: Expr) -> Expr:
    return sym(grad(u))


def lame(mu: Any, kappa: Any, plane: str) -> Any:
    """The factor of tr ε in the stress, for numbers and arrays as well as UFL."""
    lam = kappa - 2 * mu / 3
    return 2 * mu * lam / (lam + 2 * mu) if plane == "stress" else lam


def stress(mu: Expr, kappa: Expr, plane: str, u: Expr) -> Expr:
    return 2 * mu * strain(u) + lame(mu, kappa, plane) * div(u) * Identity(len(u))


def work(law: Law, u: Expr, v: Expr, dx: fd.Measure) -> Form:
    """The work of the stress of u on the strain of v."""
    return inner(law(u), strain(v)) * dx


def medium_law(medium: Medium) -> Law:
    return partial(stress, fd.Constant(medium.shear), fd.Constant(medium.bulk), medium.plane)


def virtual_work(bodies: Bodies, medium: Medium, u: Expr, v: Expr) -> Form:
    """Over the virtual body."""
    return work(medium_law(medium), u, v, fd.dx(domain=bodies.virtual))


def surrounding_work(bodies: Bodies, medium: Medium, u: Expr, v: Expr) -> Form:
    """Over the part of the physical body that no design changes."""
    law = partial(stress, bodies.moduli[0], bodies.moduli[1], medium.plane)
    dx = bodies.dx(bodies.body, Role.MEASURED, Role.UNMEASURED, Role.INCLUSION)
    return work(law, u, v, dx)
