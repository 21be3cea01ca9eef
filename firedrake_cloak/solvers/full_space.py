"""PETSc's Newton method on the optimality conditions, with adaptive continuation in k."""

import math
from functools import partial

import numpy as np
from firedrake.petsc import PETSc

from firedrake_cloak import parallel, registry
from firedrake_cloak.arrays import Floats
from firedrake_cloak.solvers import linear
from firedrake_cloak.solvers.kkt import KKTSystem
from firedrake_cloak.solvers.model import Model
from firedrake_cloak.solvers.penalty import Penalty
from firedrake_cloak.solvers.progress import LARGEST_CONTROL, Iterate, Outcome, Progress, Stop

_OPTIONS = {
    "snes_type": "newtonls",
    "snes_linesearch_type": "basic",
    "snes_max_it": 12,
    "ksp_type": "preonly",
    "pc_type": "cholesky",  # MUMPS's L D Lᵀ, for a symmetric indefinite matrix
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 200,
}
# On the largest change of a control in one Newton step.
_NEAR_ENOUGH, _TOO_FAR = 0.1, 3.0
# In decades of k.
_FIRST_STRIDE, _LEAST_STRIDE = 0.7, 0.005


class FullSpace:
    name = registry.FULL_SPACE

    def __init__(self, model: Model, progress: Progress) -> None:
        self._model, self._progress = model, progress
        self.system, self._penalty = KKTSystem(model), Penalty(model)
        # The size of each Newton step of the last solve.
        self.steps: list[float] = []
        self._stop: Stop | None = None
        self._snes = PETSc.SNES().create(model.bodies.comm)
        matrix = self.system.jacobian(np.zeros_like(self.system.scales))
        self._unknowns, residual = matrix.createVecs()
        self._snes.setFunction(self._residual, residual)
        self._snes.setJacobian(lambda _, x, *__: self.system.jacobian(x.array_r), matrix)
        self._snes.setConvergenceTest(self._judge)

    def optimise(self, k: float, start: Iterate | None = None) -> Outcome:
        path = []
        try:
            if (
                start
                and start.k
                and self._solve(start.k, self.system.pack(start.design, start.k), start.k == k)
            ):
                path.append((start.k, self._unknowns.array_r.copy()))
        except Stop as stop:
            assert start
            return Outcome(start, stop.status, stop.reason)
        path = path or [(0.0, self.system.pack(self._model.no_cloak(), 0.0))]
        best, stride = self._iterate(*path[-1]), _FIRST_STRIDE
        try:
            while best.k != k:
                trial = self._next_k(path[-1][0], k, stride)
                if self._solve(trial, self._predict(path, trial), final=trial == k):
                    path = [path[-1], (trial, self._unknowns.array_r.copy())]
                    best = self._iterate(*path[-1])
                    parallel.on_root(partial(self._progress.report, best))
                    stride *= 1.4 if len(self.steps) <= 2 else 1.0 if len(self.steps) == 3 else 0.8
                    continue
                stride = min(stride, abs(math.log10(trial / best.k)) if best.k else stride) / 2
                if stride < _LEAST_STRIDE:
                    raise Stop("stalled", f"Newton's method cannot continue past k = {best.k:.3g}")
            ending = Stop("converged", f"Newton's step fell to {best.residual:.1e}")
        except Stop as stop:
            ending = Stop(stop.status, stop.reason)
        self._solution = path[-1][1]
        return Outcome(best, ending.status, ending.reason)

    def adjoints(self, outcome: Outcome) -> Floats:
        return self.system.unpack(self._solution)[2]

    def _next_k(self, present: float, goal: float, stride: float) -> float:
        if present == 0:
            return min(goal, self._model.natural_k * 0.3 * (stride / _FIRST_STRIDE) ** 2)
        remaining = math.log10(goal / present)
        return (
            goal
            if abs(remaining) <= 1.2 * stride
            else present * 10 ** math.copysign(stride, remaining)
        )

    def _predict(self, path: list[tuple[float, Floats]], k: float) -> Floats:
        """Along the secant in log k, where the path has one."""
        if path[0][0] == 0 or len(path) < 2:
            return path[-1][1]
        (k0, before), (k1, last) = path
        return last + (last - before) * math.log(k / k1) / math.log(k1 / k0)

    def _solve(self, k: float, guess: Floats, final: bool) -> bool:
        self.system.k.assign(k)
        self._unknowns.array_w[:] = guess
        self._tolerance = self._model.problem.solver.tolerance if final else _NEAR_ENOUGH
        self.steps, self._stop = [], None
        wanted = self._model.problem.solver.newton_petsc
        try:
            if not self._snes.getOptionsPrefix():
                linear.configure(self._snes, self, _OPTIONS | dict(wanted))
            self._snes.solve(None, self._unknowns)
        except PETSc.Error as error:
            if not wanted:
                raise
            raise linear.refused(self._model.problem.source, "solver.newton_petsc", error) from None
        if self._stop:
            raise self._stop
        return bool(self._snes.getConvergedReason() > 0)

    def _residual(self, _: PETSc.SNES, unknowns: PETSc.Vec, residual: PETSc.Vec) -> None:
        overflows = not self.system.largest_control(unknowns.array_r) < LARGEST_CONTROL
        residual.array_w[:] = np.inf if overflows else self.system.residual(unknowns.array_r)

    def _judge(self, snes: PETSc.SNES, iteration: int, _: tuple[float, ...]) -> int:
        """By the steps: unlike the residual's norm, their size means the same on every mesh."""
        reasons = PETSc.SNES.ConvergedReason
        if iteration:
            step = self.system.largest_control(snes.getSolutionUpdate().array_r)
            self.steps.append(step)
            if step <= self._tolerance:
                return int(reasons.CONVERGED_SNORM_RELATIVE)
            if not step < min([_TOO_FAR, *(1.5 * each for each in self.steps[-2:-1])]):
                return int(reasons.DIVERGED_DTOL)
        try:
            self._progress.evaluations = parallel.on_root(self._spend)
        except Stop as stop:
            self._stop = stop
            return int(reasons.DIVERGED_FUNCTION_COUNT)
        return int(reasons.CONVERGED_ITERATING)

    def _spend(self) -> int:
        self._progress.spend()
        return self._progress.evaluations

    def _iterate(self, k: float, unknowns: Floats) -> Iterate:
        design, states, _ = self.system.unpack(unknowns)
        (misfit, efficacy), distance = self.system.misfits(states), self._penalty.distance(design)
        objective, step = (k * misfit + distance**2) / 2, self.steps[-1] if self.steps else 0.0
        return Iterate(self._progress.evaluations, k, objective, distance, step, efficacy, design)
