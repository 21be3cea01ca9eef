"""Chooses the method that a problem asks for."""

from firedrake_cloak import registry
from firedrake_cloak.solvers.full_space import FullSpace
from firedrake_cloak.solvers.model import Model
from firedrake_cloak.solvers.progress import Method, Progress
from firedrake_cloak.solvers.reduced import ReducedSpace


def method_for(model: Model, progress: Progress) -> Method:
    kind = FullSpace if model.problem.solver.method == registry.FULL_SPACE else ReducedSpace
    return kind(model, progress)
