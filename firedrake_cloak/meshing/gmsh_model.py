"""Working with gmsh's API: a quiet session, a guard on size, and the mesh as arrays."""

from collections.abc import Iterator
from contextlib import contextmanager

import gmsh
import numpy as np

from firedrake_cloak.meshing.cleaning import Block, MeshError, clean, renumber, shape_named
from firedrake_cloak.meshing.mesh import Mesh

# The volume of one of gmsh's cells, over its nominal size to the power of the dimension.
CELL_VOLUME = {2: 0.43, 3: 0.2}


@contextmanager
def session(**options: float) -> Iterator[None]:
    """A model of our own, with `Mesh.` options. A caller's gmsh session is left as it was."""
    ours = not gmsh.isInitialized()
    if ours:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
    wanted = {"General.Terminal": 0} | {f"Mesh.{name}": value for name, value in options.items()}
    model, before = gmsh.model.getCurrent(), {name: gmsh.option.getNumber(name) for name in wanted}
    for name, value in wanted.items():
        gmsh.option.setNumber(name, value)
    gmsh.model.add("firedrake_cloak")
    try:
        yield
    except Exception as error:
        if type(error) is not Exception:  # gmsh raises nothing more specific
            raise
        raise MeshError(f"gmsh reports: {str(error).strip()}. Correct that in the input.") from None
    finally:
        if ours:
            gmsh.finalize()
        else:
            gmsh.model.remove()
            gmsh.model.setCurrent(model)
            for name, value in before.items():
                gmsh.option.setNumber(name, value)


def limit_cells(count: float, limit: int) -> None:
    if count > limit:
        raise MeshError(
            f"about {count:.3g} cells exceed the limit of {limit}. "
            "Use a larger mesh.size or a coarser mesh, or raise mesh.max_cells."
        )


def current_mesh() -> Mesh:
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    if not len(tags):
        raise MeshError("it has no nodes. Mesh the model before saving it.")
    blocks = []
    for dim, entity in gmsh.model.getEntities():
        names = []
        for group in gmsh.model.getPhysicalGroupsForEntity(dim, entity):
            names += [gmsh.model.getPhysicalName(dim, abs(group)), str(abs(group))]
        kinds, _, connectivity = gmsh.model.mesh.getElements(dim, entity)
        for kind, nodes in zip(kinds, connectivity, strict=True):
            title, _, _, count, *_ = gmsh.model.mesh.getElementProperties(kind)
            if shape := shape_named(title):
                rows = renumber(nodes, tags).reshape(-1, count)
                groups = {name: np.arange(len(rows)) for name in names if name}
                blocks.append(Block(shape, rows, groups))
    return clean(coordinates.reshape(-1, 3), blocks, {})
