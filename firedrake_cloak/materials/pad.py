"""The part's own material, added on faces of a solid. The height h is designed.

A layer of cells stands on the faces at a fixed height. Each point X of it moves to X + q d, along
the direction d, where the lift q is linear in each cell and raises the top to h. Elasticity is
pulled back through that map, so h is a coefficient like any other.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import ufl
from ufl.core.expr import Expr

from firedrake_cloak.base.arrays import Floats
from firedrake_cloak.base.nearest import KDTree
from firedrake_cloak.materials.design_space import Box, DesignSpace, constant
from firedrake_cloak.materials.metrics.nodal import NodalMetric
from firedrake_cloak.mesh import quadratic
from firedrake_cloak.meshing.domain import Domain, under_pad
from firedrake_cloak.meshing.pad.heights import height_map, top_rows
from firedrake_cloak.meshing.pad.layer import ABSENT, LEAST, MESHED
from firedrake_cloak.physics.coefficients import Coefficients
from firedrake_cloak.problem.design import Context
from firedrake_cloak.problem.pad import PadOptions, read_pad
from firedrake_cloak.problem.table import Table

if TYPE_CHECKING:
    from firedrake_cloak.physics.body import Body
    from firedrake_cloak.physics.loads import LoadCase
    from firedrake_cloak.physics.theory import Theory

# The filter keeps a pad smooth and its limits decide it, so the penalty counts for this little.
_PENALTY = 0.01
# What J gains if the squared slope is twice its limit all over the pad.
_STEEP = 1e4
# Evaluations are costly: stop when so many gain less than this share of J.
_PATIENCE = (8, 0.01)


class Pad(DesignSpace):
    """The control is the share of the range of heights, and counts only at the top's nodes."""

    options: PadOptions
    controls = ("share",)
    keys = ("faces", "height", "slope")
    default_k = 1e5
    neutral = False
    volume_builds = 0  # its solid is fitted within the limit as it is made
    deck_obstacle = "the design changes the body's shape, which is in part.step"
    verifier, guide = "pad.verifying.verifier_for", "pad.guidance.guided"

    @classmethod
    def read(cls, table: Table, material: Any, context: Context) -> PadOptions:
        return read_pad(table, material)

    @classmethod
    def objection(cls, context: Context) -> str | None:
        if context.dim == 2:
            return "pad is for a solid, and this body is a sheet. Use thickness."
        if context.physics.open:
            return "an open medium has no face for a pad. Remove physics.open."
        if context.has_family:
            return "a polynomial family loads every face, and a pad needs a free one. Remove it."
        return None

    @classmethod
    def beyond(cls, method: str, dim: int | None) -> str:
        return "a pad" * (method not in ("auto", "lbfgsb"))

    def filter(self, domain: Domain) -> tuple[Any, Floats]:
        return height_map(domain, self.options)

    def background(self, body: "Body") -> dict[str, Any]:
        """`level` is 1 at the top and 0 at the foot. The groups with a pressure are marked."""
        import firedrake as fd

        pad, points = body.domain.pad, body.domain.mesh.points
        assert pad
        vectors = fd.Function(fd.VectorFunctionSpace(body.mesh, "CG", 1)).interpolate(body.x)
        own = KDTree(points).query(vectors.dat.data_ro)[1]

        def field(at_foot: Floats, at_top: Floats) -> Expr:
            values = np.zeros((len(points), *at_top.shape[1:]))
            values[pad.nodes], values[pad.tops] = at_foot, at_top
            kind = fd.VectorFunctionSpace if values.ndim > 1 else fd.FunctionSpace
            function = fd.Function(kind(body.mesh, "CG", 1))
            function.dat.data_wo[:] = values[own]
            return function

        level = field(np.zeros(len(pad.nodes)), np.ones(len(pad.nodes)))
        mean = fd.Function(fd.FunctionSpace(body.mesh, "DG", 0)).interpolate(level)
        found = {"direction": field(pad.directions, pad.directions), "level": level, "row": mean}
        for name in map(under_pad, body.domain.boundaries):
            if name in body.domain.embedded:
                found[name] = field(*[np.isin(pad.nodes, body.domain.embedded[name]) * 1.0] * 2)
        return found

    def coefficients(self, fields: Expr, medium: Coefficients) -> dict[str, Any]:
        lift = fields[0] - constant(MESHED * self.options.height[1]) * medium.level
        gradient = ufl.Identity(3) + ufl.grad(lift * medium.direction)
        present = ufl.conditional(_in_layer(medium), 1 / ABSENT, 1)
        return {name: present * medium.named[name] for name in ("shear", "bulk", "density")} | {
            "shift": lift * medium.direction,
            "inverse_map": ufl.inv(gradient),
            "thickness": ufl.det(gradient),
        }

    def added_work(
        self, theory: "Theory", case: "LoadCase", v: Expr, cloak: Coefficients, body: "Body"
    ) -> ufl.Form:
        """Moving a pressure from the foot to the top and the sides adds it all round the pad."""
        from firedrake_cloak.physics.loads import scalar

        work = super().added_work(theory, case, v, cloak, body)
        for name, pressure in case.load.pressure.items():
            if (pressed := cloak.named.get(under_pad(name))) is not None:
                units = (theory.field(tuple(each), v, body) for each in np.eye(3))
                motion = ufl.as_vector([ufl.inner(each, v) for each in units])
                outflow = ufl.tr(cloak.grad(scalar(pressure, body.x + cloak.shift) * motion))
                density = ufl.conditional(_in_layer(cloak), pressed, 0) * cloak.thickness * outflow
                work += -body.level * density * body.cloak
        return work

    def boxes(self) -> list[Box]:
        return [(0.0, 1.0)]

    def penalties(self, m: tuple[float, ...], alpha: tuple[float, ...]) -> list[Box]:
        return [(_PENALTY * m[0], _PENALTY * alpha[0])]

    def constraints(self, fields: Expr, body: "Body") -> ufl.Form:
        """The slope beyond its limit, in the row of cells that has the top's facets."""
        pad, medium = body.domain.pad, body.medium
        if not (self.options.slope and pad):
            return ufl.Form([])
        on_top, up, rise = ufl.gt(medium.row, 0.7), ufl.grad(medium.level), ufl.grad(fields[0])
        along = rise**2 - ufl.dot(rise, up) ** 2 / ufl.conditional(on_top, up**2, 1)
        excess = ufl.max_value(along / constant(self.options.slope**2) - 1, 0)
        volume = (
            quadratic.areas(pad.surface, pad.facets).sum() * MESHED * self.options.height[1] / 3
        )
        weight = ufl.conditional(on_top, constant(_STEEP / volume), 0)
        return weight * excess**3 * body.cloak(degree=1)

    def metric(self, matrices: Sequence[Any]) -> NodalMetric:
        metric = NodalMetric(matrices, self.boxes())
        metric.patience = _PATIENCE
        return metric

    def suits_newton(self, has_frequency: bool) -> bool:
        return False

    def suits_coarse_start(self) -> bool:
        return False

    def start(self, domain: Domain) -> Floats:
        return np.full((len(domain.cloak_nodes), 1), 0.5)

    def trial(self, variation: Floats) -> Floats:
        return 0.5 + variation / 6

    def properties(self, values: Floats, medium: Coefficients) -> dict[str, Floats]:
        return {"height": values[:, 0]}

    def shaped(self, domain: Domain, values: Floats) -> Domain:
        from firedrake_cloak.meshing.pad.padding import raised

        return raised(domain, values[top_rows(domain), 0])

    def maker(self) -> str:
        return "pad.making.meshed_part"

    def added_volume(self, fields: Expr, body: "Body") -> ufl.Form:
        growth = self.coefficients(fields, body.medium)["thickness"]
        return ufl.conditional(_in_layer(body.medium), growth, 0) * body.cloak(degree=4)

    def ring_heights(self) -> Box:
        """On each face."""
        lowest, highest = self.options.height
        return max(lowest, LEAST * highest), highest

    def ring(self, domain: Domain, height: float) -> Floats:
        lowest, highest = self.ring_heights()
        return np.full((len(domain.cloak_nodes), 1), (height - lowest) / (highest - lowest))


def _in_layer(medium: Coefficients) -> Expr:
    return ufl.gt(medium.row, 0.1)
