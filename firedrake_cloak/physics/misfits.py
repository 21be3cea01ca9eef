"""The inner products in which the physical body is compared with the virtual one."""

from firedrake import inner
from ufl.core.expr import Expr

from firedrake_cloak.physics.elasticity import Law, strain


def displacement(law: Law, u: Expr, v: Expr) -> Expr:
    return inner(u, v)


def stress(law: Law, u: Expr, v: Expr) -> Expr:
    return inner(law(u), law(v))


def energy(law: Law, u: Expr, v: Expr) -> Expr:
    return inner(law(u), strain(v))
