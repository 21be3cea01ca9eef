"""The two terms of J = (k/2) Σ wᵢ ĝᵢ² + d²/2, as UFL forms."""

import firedrake as fd
from firedrake import Constant, grad, inner
from ufl import Form
from ufl.core.expr import Expr

from firedrake_cloak import registry
from firedrake_cloak.meshing.domain import Role
from firedrake_cloak.physics.bodies import Bodies
from firedrake_cloak.physics.elasticity import medium_law
from firedrake_cloak.problem.problem import Problem


def misfit_form(problem: Problem, bodies: Bodies, misfit: str, u: Expr, v: Expr) -> Form:
    density = registry.resolve(registry.MISFITS[misfit])
    return density(medium_law(problem.material), u, v) * bodies.dx(bodies.body, Role.MEASURED)


def length_scale(problem: Problem, bodies: Bodies) -> float:
    """L₀, which frees the penalty of the unit of length."""
    return problem.objective.length or float(bodies.domain.mesh.extent.min()) / 4


def penalty_form(
    problem: Problem, bodies: Bodies, m: float, alpha: float, xi: Expr, zeta: Expr
) -> Form:
    """One control's share of d², as an inner product."""
    length, dx = length_scale(problem, bodies), fd.dx(domain=bodies.cloak)
    mass, stiffness = Constant(m / length**bodies.dim), Constant(alpha / length ** (bodies.dim - 2))
    return (mass * xi * zeta + stiffness * inner(grad(xi), grad(zeta))) * dx
