"""Makes the part of a design, as its design space says."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import cast

from shapely.errors import GEOSException

from firedrake_cloak.base import parallel
from firedrake_cloak.base.arrays import Floats
from firedrake_cloak.base.errors import Faults
from firedrake_cloak.checks.verifier import Verifier
from firedrake_cloak.forward.model import Model
from firedrake_cloak.forward.objective import Objective
from firedrake_cloak.mesh.cleaning import MeshError
from firedrake_cloak.meshing.domain import Domain
from firedrake_cloak.meshing.layer import with_layer
from firedrake_cloak.parts.meshed_part import MeshedPart
from firedrake_cloak.problem import catalog
from firedrake_cloak.problem.problem import Problem

# It gets the design after its design space's filter.
Maker = Callable[[Problem, Domain, Floats], MeshedPart]


def guided(verifier: Verifier, objective: Objective, k: float) -> tuple[Objective, Floats | None]:
    """J as the design space would have it, and any design to set out from."""
    guide = catalog.load(f"parts.{verifier.model.design_space.guide}")
    return cast(tuple[Objective, Floats | None], guide(verifier, objective, k))


def unguided(verifier: Verifier, objective: Objective, k: float) -> tuple[Objective, None]:
    return objective, None


def meshed_part(model: Model, design: Floats) -> MeshedPart | None:
    """None if there is none, for whatever reason. All ranks call this together."""
    with suppress(MeshError):
        return make_part(model, design)
    return None


def make_part(model: Model, design: Floats) -> MeshedPart | None:
    """None if the cloak is not one that can be made. Raises MeshError if this design cannot."""
    problem, domain = model.problem, model.bodies.domain
    if (name := model.design_space.maker()) is None:
        return None
    maker: Maker = catalog.load(f"parts.{name}")
    # Rounding errors that differ with the number of ranks would give another mesh.
    smoothed = model.field.smoothed(design).round(8)
    return parallel.on_root(lambda: _made(maker, problem, domain, smoothed))


def _made(maker: Maker, problem: Problem, domain: Domain, design: Floats) -> MeshedPart:
    """An open medium's absorbing layer is no part of the part, and is meshed round it anew."""
    try:
        found = maker(problem, domain.part, design)
    except GEOSException as error:  # its message has the position
        raise MeshError(f"its outlines cannot be cut from each other: {error}") from error
    if domain.inside is None or found.slab or found.intact:
        return found
    return replace(found, domain=with_layer(found.domain, problem, None, Faults(problem.source)))
