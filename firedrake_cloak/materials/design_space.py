"""What a design space must provide, and what most of them share.

A problem is checked by these classes, so their modules import UFL but not Firedrake.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from ufl import Form
from ufl.core.expr import Expr

from firedrake_cloak.base.arrays import Floats
from firedrake_cloak.base.errors import Faults
from firedrake_cloak.base.steps import Step
from firedrake_cloak.physics.coefficients import Coefficients
from firedrake_cloak.problem.design import Context, read_bounds, space_class
from firedrake_cloak.problem.problem import Problem
from firedrake_cloak.problem.sections import DesignOptions, Medium, ObjectiveOptions
from firedrake_cloak.problem.table import Table

if TYPE_CHECKING:
    from firedrake_cloak.materials.metrics.h1 import Metric
    from firedrake_cloak.materials.metrics.nodal import NodalMetric
    from firedrake_cloak.meshing.domain import Domain
    from firedrake_cloak.physics.body import Body
    from firedrake_cloak.physics.loads import LoadCase
    from firedrake_cloak.physics.theory import Theory

Box = tuple[float, float]
FREE: Box = (-math.inf, math.inf)


class Stage(NamedTuple):
    """A step of a design space's own continuation. J is the mean over the `offsets`."""

    sharpness: float = 1.0
    offsets: tuple[float, ...] = (0.0,)


def design_space_of(problem: Problem, dim: int) -> "DesignSpace":
    space: DesignSpace = space_class(problem.design.material)(problem.design, problem.material, dim)
    return space


def box_of(ratios: tuple[float, ...] | str | None) -> Box:
    """Bounds on a control, from those on the ratio whose logarithm it is minus."""
    return (-math.log(ratios[1]), -math.log(ratios[0])) if isinstance(ratios, tuple) else FREE


def constant(value: Any) -> Expr:
    """Unlike a number, a Constant leaves a form's kernel the same for every value."""
    import firedrake

    return firedrake.Constant(value)


def sheet_objection(name: str, context: Context) -> str | None:
    if context.dim == 3:
        return f"{name} is for a sheet, and this body is 3D. Use pad."
    if context.medium.plane != "stress":
        return f'{name} is for a sheet. Set material.plane = "stress".'
    return None


class DesignSpace(ABC):
    """A map from controls, which are P1 on the cloak, to coefficients."""

    controls: tuple[str, ...]
    # Its keys in [design], and objective.k where that is not given.
    keys: tuple[str, ...] = ("bounds",)
    default_k = 1e4
    # The properties whose ranges are reported; by default, all.
    ranged: tuple[str, ...] = ()
    # Whether zero controls give the medium, so that the bare body needs no form of its own.
    neutral = True
    # The radius of a Helmholtz filter that the controls pass through first.
    smoothing = 0.0
    # A design passes through these in turn, and is assessed at the last.
    stages: tuple[Stage, ...] = (Stage(),)
    # The most parts that are built on the way, to correct the model by space mapping.
    builds = 0
    # Likewise, to correct the model's volume under objective.volume_limit.
    volume_builds = 2
    # Why design.inp cannot describe the cloak, if it cannot.
    deck_obstacle = ""
    # In parts/: what makes a model's verifier, and what gives its J and the design to set out from.
    verifier, guide = "verifier.PartVerifier", "making.unguided"

    def __init__(self, options: DesignOptions, medium: Medium, dim: int) -> None:
        self.options, self.medium, self.dim = options, medium, dim

    # Reading a problem

    @classmethod
    def read(cls, table: Table, material: Any, context: Context) -> DesignOptions:
        return DesignOptions(material, read_bounds(table))

    @classmethod
    def objection(cls, context: Context) -> str | None:
        """Why the rest of the problem cannot take this design space, and the remedy."""
        return None

    @classmethod
    def beyond(cls, method: str, dim: int | None) -> str:
        """What this design space is called in a message, if the method cannot design it."""
        return ""

    @classmethod
    def check_objective(cls, table: Table, objective: ObjectiveOptions) -> None:
        asked = {"volume_limit": objective.volume_limit, "minimise": objective.minimise == "volume"}
        for key in filter(asked.__getitem__, asked):
            if cls.added_volume is DesignSpace.added_volume:
                table.fault(key, "this cloak adds no material. Design a pad or a thickness.")

    def check(self, domain: "Domain", faults: Faults) -> None:  # noqa: B027
        """Add what does not fit this mesh."""

    # The forward problem

    @abstractmethod
    def coefficients(self, fields: Expr, medium: Coefficients) -> Mapping[str, Any]:
        """Those that differ from the medium's, in UFL, from the vector of controls."""

    def filter(self, domain: "Domain") -> tuple[Any, Floats] | None:
        """A sparse matrix and an offset, which each control passes through first."""
        return None

    def nodewise(self) -> Step | None:
        """A new map in NumPy, which the controls pass through at each of the cloak's nodes."""
        return None

    def pointwise(self) -> Step | None:
        """A new map in NumPy, which the controls pass through at each quadrature point."""
        return None

    def realise(self, fields: Expr, offset: Expr, sharpness: Expr) -> Expr:
        """What `coefficients` gets."""
        return fields

    def background(self, body: "Body") -> Mapping[str, Any]:
        """How the medium of a body differs from its solid, and any fields of our own on it."""
        return {}

    def theory(self, chosen: "Theory") -> "Theory":
        """The theory of a body with this cloak, from that of its medium."""
        return chosen

    def added_work(
        self, theory: "Theory", case: "LoadCase", v: Expr, cloak: Coefficients, body: "Body"
    ) -> Form:
        """The external work that the design adds to that on the bare body."""
        if not case.load.gravity:
            return Form([])
        own, plain = (theory.weight(case, v, each, body) for each in (cloak, body.medium))
        return body.level * (own - plain) * body.cloak

    # The search

    def boxes(self) -> list[Box]:
        """The bounds of each control."""
        return [box_of(self.options.bounds)] * len(self.controls)

    def penalties(self, m: tuple[float, ...], alpha: tuple[float, ...]) -> list[Box]:
        """m and α for each control."""
        return [(m[0], alpha[0])] * len(self.controls)

    def constraints(self, fields: Expr, body: "Body") -> Form:
        """A further term of J, in the design alone."""
        return Form([])

    def metric(self, matrices: Sequence[Any]) -> "Metric | NodalMetric":
        """From the penalty's matrix for each control."""
        from firedrake_cloak.materials.metrics import bounded, h1  # SciPy is slow to load

        free = all(box == FREE for box in self.boxes())
        return h1.Metric(matrices) if free else bounded.BoundedMetric(matrices, self.boxes())

    def suits_newton(self, has_frequency: bool) -> bool:
        """Bounds slow Newton's method, but its decades of k pass resonances' local minima."""
        return has_frequency or all(box == FREE for box in self.boxes())

    def suits_coarse_start(self) -> bool:
        """Sharp interfaces, which the stages lead to, need the finer mesh."""
        return len(self.stages) == 1

    def start(self, domain: "Domain") -> Floats:
        """The design to set out from."""
        return np.zeros((len(domain.cloak_nodes), len(self.controls)))

    def trial(self, variation: Floats) -> Floats:
        """A design for a Taylor test, from a field between -1 and 1. It is affine in that."""
        return variation + 0.2

    # What is reported and made

    def properties(self, values: Floats, medium: Coefficients) -> dict[str, Floats]:
        """What engineers read, for each row of smoothed controls. The medium holds arrays."""
        return dict(zip(self.controls, values.T, strict=True))

    def arrays(self, properties: Mapping[str, Floats], domain: "Domain") -> dict[str, Floats]:
        """What design.npz holds beside the controls."""
        return {}

    def shaped(self, domain: "Domain", values: Floats) -> "Domain":
        """As it is drawn and exported, if the smoothed controls map the mesh."""
        return domain

    def maker(self) -> str | None:
        """The function in parts/ that makes a `MeshedPart` of a design, if it can be made."""
        return None

    def added_volume(self, fields: Expr, body: "Body") -> Form | None:
        """That of the material that the design adds, in the user's units."""
        return None

    def ring_heights(self) -> Box | None:
        """The least and the greatest height of a plain ring, if there is such a thing."""
        return None

    def ring(self, domain: "Domain", height: float) -> Floats:
        """The design that adds one height over the whole cloak."""
        raise NotImplementedError
