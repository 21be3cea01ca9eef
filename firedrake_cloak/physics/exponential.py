"""The exponential of symmetric matrices: in NumPy with two derivatives, and in UFL."""

from functools import cached_property, reduce

import numpy as np
import ufl
from ufl.core.expr import Expr

from firedrake_cloak.arrays import Floats

_TERMS = 30


class Exponential:
    """exp(A) for a stack of matrices, differentiated by Daleckii and Krein's divided differences."""

    def __init__(self, matrices: Floats) -> None:
        self._values, self._vectors = np.linalg.eigh(matrices)
        self.value: Floats = (self._vectors * np.exp(self._values)[:, None]) @ self._vectors.mT

    def derivative(self, direction: Floats) -> Floats:
        """This linear map is its own adjoint."""
        return self._back(self._first * self._into(direction))

    def second_derivative(self, one: Floats, other: Floats) -> Floats:
        half = np.einsum("nikj,nik,nkj->nij", self._second, self._into(one), self._into(other))
        return self._back(half + half.mT)

    def _into(self, matrices: Floats) -> Floats:
        return self._vectors.mT @ matrices @ self._vectors

    def _back(self, matrices: Floats) -> Floats:
        return self._vectors @ matrices @ self._vectors.mT

    @cached_property
    def _first(self) -> Floats:
        return _slope(self._values[:, :, None], self._values[:, None, :])

    @cached_property
    def _second(self) -> Floats:
        size = self._values.shape[1]
        low, middle, high = np.sort(np.indices((size,) * 3), axis=0)  # eigh sorts the values
        spread = self._values[:, high] - self._values[:, low]
        close = spread < 1e-5
        exact = (self._first[:, middle, high] - self._first[:, low, middle]) / (spread + close)
        mean = (self._values[:, low] + self._values[:, middle] + self._values[:, high]) / 3
        return np.where(close, np.exp(mean) / 2, exact)


def _slope(a: Floats, b: Floats) -> Floats:
    """(exp a − exp b) / (a − b), without cancellation."""
    gap = np.maximum(np.abs(a - b), 1e-100)
    return np.asarray(np.exp(np.maximum(a, b)) * -np.expm1(-gap) / gap)


def ufl_exponential(matrix: Expr) -> Expr:
    """Of a 3 × 3 matrix; good to 1e-8 while its eigenvalues lie within 6 of their mean.

    The traceless part has B³ = p B + q I, so the series sums to a I + b B + c B², where a, b and c
    are polynomials in p and q. UFL cannot differentiate repeated squaring in any useful time.
    """
    if matrix.ufl_shape != (3, 3):
        raise NotImplementedError("the exponential is written in UFL for 2D problems only")
    mean = ufl.tr(matrix) / 3
    B = matrix - mean * ufl.Identity(3)
    p, q = ufl.inner(B, B) / 2, ufl.det(B)
    term = np.zeros((3, _TERMS, _TERMS))  # by power of B, of q and of p
    term[0, 0, 0] = 1
    total = term.copy()
    for n in range(1, _TERMS):
        a, b, c = term
        term = np.array([np.roll(c, 1, axis=0), a + np.roll(c, 1, axis=1), b]) / n
        total += term
    a, b, c = (_horner([_horner(row.tolist(), p) for row in each], q) for each in total)
    return ufl.exp(mean) * (a * ufl.Identity(3) + b * B + c * B * B)


def _horner(coefficients: list[Expr], x: Expr) -> Expr:
    return reduce(lambda total, each: total * x + each, reversed(coefficients), ufl.zero())
