"""Meshes written by gmsh, as users would write them."""

from contextlib import contextmanager

import gmsh
from helpers import ROOT

import firedrake_cloak as fc


@contextmanager
def meshed(source, **options):
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.open(str(source))
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.mesh.generate(gmsh.model.getDimension())
        yield gmsh.model
    finally:
        gmsh.finalize()


def save_plate(path, change=None, **options):
    """A coarse mesh of the shipped plate; `change` may alter gmsh's model first."""
    with meshed(ROOT / "meshes" / "plate.geo", MeshSizeFactor=2.5, **options) as model:
        if change:
            change(model)
        gmsh.write(str(path))
    return path


def plate(path, changes=None):
    return fc.load_problem(ROOT / "meshes" / "plate.toml", {"mesh.file": path} | (changes or {}))
