"""The choices of a problem file, named here so that they can be checked without Firedrake."""

from importlib import import_module
from typing import Any

MATERIALS = {
    "isotropic": "physics.isotropic:Isotropic",
    "anisotropic": "physics.anisotropic:Anisotropic",
}

MISFITS = {
    "displacement": "physics.misfits:displacement",
    "stress": "physics.misfits:stress",
    "energy": "physics.misfits:energy",
}

OPTIMISERS = {
    "lbfgsb": "solvers.lbfgsb:minimise",
    "rol": "solvers.rol:minimise",
    "newton-cg": "solvers.newton_cg:minimise",
}

FULL_SPACE = "full-space"
METHODS = (*OPTIMISERS, FULL_SPACE)


def resolve(entry: str) -> Any:
    module, name = entry.split(":")
    return getattr(import_module(f"firedrake_cloak.{module}"), name)
