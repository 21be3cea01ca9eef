"""What a family of cloak materials must provide."""

from abc import ABC, abstractmethod

import firedrake as fd
import ufl
from ufl.core.expr import Expr

from firedrake_cloak.arrays import Floats
from firedrake_cloak.physics.bodies import Bodies
from firedrake_cloak.physics.elasticity import strain
from firedrake_cloak.problem.sections import Medium, Objective


class Material(ABC):
    """A law with controls that are P1 on the cloak. Zero controls give the medium."""

    names: tuple[str, ...]

    def __init__(self, medium: Medium, dim: int) -> None:
        self.medium, self.dim = medium, dim

    @abstractmethod
    def stress(self, controls: Expr, u: Expr) -> Expr: ...

    @abstractmethod
    def tensors(self, controls: Floats) -> Floats:
        """The elasticity tensor, in Mandel's notation, for each row of controls."""

    @abstractmethod
    def properties(self, controls: Floats) -> dict[str, Floats]:
        """What engineers read, for each row of controls."""

    def sensitivities(self, controls: Expr, u: Expr, gamma: Expr) -> Expr:
        """Minus the derivative of σ(u) : ε(γ) with respect to each control."""
        variable = ufl.variable(controls)
        return -ufl.diff(ufl.inner(self.stress(variable, u), strain(gamma)), variable)

    def penalties(self, objective: Objective) -> list[tuple[float, float]]:
        """m and α for each control."""
        return [(objective.m[0], objective.alpha[0])] * len(self.names)

    def coefficient(self, bodies: Bodies, degree: int) -> "Coefficient":
        return Coefficient(self, fd.VectorFunctionSpace(bodies.cloak, "CG", 1, dim=len(self.names)))


class Coefficient:
    """The field through which a design enters the elasticity form: here, the controls themselves.

    It is a step on the tape, from one array for each control to one array. The derivatives are
    taken at the last `forward`, and `second` uses the last `tangent` and `adjoint`.
    """

    def __init__(self, material: Material, space: fd.FunctionSpace) -> None:
        self.material, self.space = material, space

    def stress(self, coefficient: Expr, u: Expr) -> Expr:
        return self.material.stress(coefficient, u)

    def forward(self, controls: Floats) -> Floats:
        return controls.T.reshape(1, -1)

    def tangent(self, change: Floats) -> Floats:
        return change.T.reshape(1, -1)

    def adjoint(self, gradient: Floats) -> Floats:
        return gradient.reshape(-1, len(self.material.names)).T

    def second(self, gradient_change: Floats, gauss_newton: bool) -> Floats:
        return self.adjoint(gradient_change)
