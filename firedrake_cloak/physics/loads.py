"""Load cases as UFL: external work and prescribed displacements, on either body."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import firedrake as fd
import ufl
from ufl import Form
from ufl.core.expr import Expr

from firedrake_cloak.meshing.domain import Role
from firedrake_cloak.physics.bodies import Bodies
from firedrake_cloak.physics.elasticity import lame, medium_law
from firedrake_cloak.physics.polynomials import polynomial_solutions
from firedrake_cloak.problem.formula import FUNCTIONS, Formula
from firedrake_cloak.problem.problem import Problem
from firedrake_cloak.problem.sections import Load, Scalar, Vector

# Pairs of a boundary and a component that is held on it.
Supports = frozenset[tuple[str, int]]

_SPELLINGS = {"log": ufl.ln, "abs": abs, "min": ufl.min_value, "max": ufl.max_value}
_FUNCTIONS = {name: _SPELLINGS.get(name) or getattr(ufl, name) for name in FUNCTIONS}
# Exact for the families' tractions against cubic test functions.
_FACET_QUADRATURE, _CELL_QUADRATURE = 10, 6


@dataclass(frozen=True)
class LoadCase:
    """A load of the problem, or one member of a family; `title` is its key under [loads]."""

    title: str
    load: Load
    boundary_stress: Callable[[Expr], Expr] | None = None

    @property
    def supports(self) -> Supports:
        return frozenset(
            (boundary, axis)
            for boundary, held in self.load.displacement.items()
            for axis in (held if isinstance(held, Mapping) else range(3))
        )

    def external_work(self, bodies: Bodies, v: fd.Argument) -> Iterator[Form]:
        """Term by term, so that all loads share a few compiled kernels."""
        mesh = v.function_space().mesh()
        x, n = fd.SpatialCoordinate(mesh), fd.FacetNormal(mesh)
        ds = partial(fd.ds, domain=mesh, degree=_FACET_QUADRATURE)
        for boundary, traction in self.load.traction.items():
            yield fd.inner(_vector(traction, x), v) * ds(bodies.markers(boundary))
        for boundary, pressure in self.load.pressure.items():
            yield -_scalar(pressure, x) * fd.inner(n, v) * ds(bodies.markers(boundary))
        if self.load.body_force is not None:
            dx = bodies.dx(mesh, Role.MEASURED, Role.UNMEASURED)
            yield fd.inner(_vector(self.load.body_force, x), v) * dx(degree=_CELL_QUADRATURE)
        if self.boundary_stress:
            yield fd.inner(self.boundary_stress(x) * n, v) * ds(bodies.outer)

    def prescribed(self, x: Expr) -> Iterator[tuple[str, list[int], Expr]]:
        """Each held boundary, its held components, and a displacement that has their values."""
        axes = range(len(x))
        for boundary, held in self.load.displacement.items():
            if isinstance(held, Mapping):
                yield boundary, list(held), _vector(tuple(held.get(i, 0.0) for i in axes), x)
            else:
                yield boundary, list(axes), _vector(held, x)


def load_cases(problem: Problem, bodies: Bodies) -> dict[str, LoadCase]:
    """A family NAME becomes NAME.1, NAME.2 and so on."""
    cases = {}
    for name, load in problem.loads.items():
        if load.polynomial is None:
            cases[name] = LoadCase(name, load)
        else:
            for i, stress in enumerate(_family(problem, bodies, load.polynomial), start=1):
                cases[f"{name}.{i}"] = LoadCase(name, load, stress)
    return cases


def _family(problem: Problem, bodies: Bodies, degree: int) -> list[Callable[[Expr], Expr]]:
    medium, length = problem.material, bodies.domain.mesh.extent.max() / 2
    ratio = lame(medium.shear, medium.bulk, medium.plane) / medium.shear
    monomials, solutions = polynomial_solutions(bodies.dim, degree, ratio)

    def stress(coefficients: Any, x: Expr) -> Expr:
        y = (x - fd.Constant(bodies.centre)) / fd.Constant(length)
        terms = [math.prod(y[i] ** p for i, p in enumerate(powers) if p) for powers in monomials]
        u = fd.Constant(coefficients * length / medium.shear) * fd.as_vector(terms)
        return medium_law(medium)(u)

    return [partial(stress, each) for each in solutions]


def _scalar(value: Scalar, x: Expr) -> Expr:
    if isinstance(value, Formula):
        result = value.evaluate(dict(zip("xyz", x, strict=False)) | _FUNCTIONS)
    else:
        result = value(x) if callable(value) else value
    return _checked(result, ())


def _vector(value: Vector, x: Expr) -> Expr:
    if callable(value):
        result = value(x)
        if isinstance(result, list | tuple):
            result = fd.as_vector([_checked(each, ()) for each in result])
        return _checked(result, x.ufl_shape)
    if all(isinstance(each, float) for each in value):
        return fd.Constant(value)
    return fd.as_vector([_scalar(each, x) for each in value])


def _checked(value: Any, shape: tuple[int, ...]) -> Expr:
    """Numbers become Constants: UFL drops a form that is literally zero."""
    expression = ufl.as_ufl(value)
    if expression.ufl_shape != shape:
        raise ValueError(f"a function returns the shape {expression.ufl_shape}, not {shape}")
    if isinstance(expression, ufl.classes.Zero | ufl.classes.ScalarValue):
        return fd.Constant([0.0] * shape[0] if shape else float(expression))
    return expression
