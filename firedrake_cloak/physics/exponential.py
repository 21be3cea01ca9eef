"""The exponential of symmetric matrices: in NumPy with two derivatives, and in UFL."""

from functools import cached_property

import numpy as np
import ufl
from ufl.core.expr import Expr

from firedrake_cloak.arrays import Floats

_SQUARINGS, _TERMS = 5, 6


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
    """By scaling and squaring; within 1e-8 while the eigenvalues lie within 3.5 of their mean."""
    size = matrix.ufl_shape[0]
    entries = [(i, j) for i in range(size) for j in range(i, size)]

    def symmetric(upper: list[Expr]) -> list[list[Expr]]:
        at = dict(zip(entries, upper, strict=True))
        return [[at[min(i, j), max(i, j)] for j in range(size)] for i in range(size)]

    # Written entry by entry: the form compiler would repeat nested tensor products.
    def product(a: list[list[Expr]], b: list[list[Expr]]) -> list[Expr]:
        return [sum(a[i][k] * b[k][j] for k in range(size)) for i, j in entries]

    mean = sum(matrix[i, i] for i in range(size)) / size
    small = symmetric([(matrix[i, j] - mean * int(i == j)) / 2**_SQUARINGS for i, j in entries])
    result = symmetric([int(i == j) for i, j in entries])
    for term in range(_TERMS, 0, -1):
        terms = zip(entries, product(small, result), strict=True)
        result = symmetric([int(i == j) + each / term for (i, j), each in terms])
    for _ in range(_SQUARINGS):
        result = symmetric(product(result, result))
    return ufl.exp(mean) * ufl.as_matrix(result)
