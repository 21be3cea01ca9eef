"""One measurement of the benchmark. Each runs in a process of its own, for its peak memory."""

import gc
import json
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import firedrake_cloak as fc
from firedrake_cloak import parallel
from firedrake_cloak.meshing.mesh import Mesh
from firedrake_cloak.physics.bodies import Bodies
from firedrake_cloak.solvers.methods import method_for
from firedrake_cloak.solvers.model import Model
from firedrake_cloak.solvers.prepare import bodies_of
from firedrake_cloak.solvers.progress import Progress
from firedrake_cloak.solvers.tape import TapedObjective
from firedrake_cloak.studies import baselines

Figures = dict[str, Any]
_REPEATS = 4
_THREE_LOADS = {
    "loads.pull": {"displacement": {"left": [0, 0]}, "traction": {"right": [1, 0]}},
    "loads.press": {"displacement": {"left": [0, 0]}, "traction": {"top": [0, -1]}},
    "objective.weights": ["ST", "pull", "press"],
}


def _design(problem: fc.Problem, bodies: Bodies, goal: float) -> Figures:
    """From the meshes to the optimum. With a `goal`, the textbook way."""
    start, k = time.perf_counter(), problem.objective.k or 0.0
    model = Model(problem, bodies, problem.mesh.degree)
    if goal:
        objective, evaluations = baselines.textbook(model, k, goal)
        factorisations = 2 * evaluations
    else:
        progress = Progress(problem.solver.max_evaluations)
        objective = method_for(model, progress).optimise(k).best.objective
        evaluations, factorisations = progress.evaluations, model.physical.counts["factorisations"]
        factorisations += evaluations * (problem.solver.method == "full-space")
    return {
        "unknowns": model.space.dim(),
        "seconds": time.perf_counter() - start,
        "objective": objective,
        "evaluations": evaluations,
        "factorisations": factorisations,
    }


def _evaluation(problem: fc.Problem, bodies: Bodies, _: float) -> Figures:
    """J and its gradient, under one load and under three with the same supports; and the floor."""
    figures: Figures = {}
    for name, each in (("one", problem), ("three", problem.replace(_THREE_LOADS))):
        model = Model(each, bodies, each.mesh.degree)
        objective, times = TapedObjective(model, 1.0), []
        for n in range(_REPEATS + 1):
            start = time.perf_counter()
            objective.evaluate(model.no_cloak() + 0.1 * (n + 1))
            times.append(time.perf_counter() - start)
        figures[name] = min(times)
        model.physical.release()
    figures["floor"], figures["solver"] = baselines.floor(model, _REPEATS)
    return figures | {"unknowns": model.space.dim()}


def _repetition(problem: fc.Problem, _: Bodies, count: float) -> Figures:
    """Resident memory in MB after each of many whole designs."""
    resident = []
    for _n in range(max(int(count), 1)):
        fc.design(problem)
        gc.collect()
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        resident.append(pages * resource.getpagesize() / 2**20)
    return {"resident": resident}


_KINDS: dict[str, Callable[[fc.Problem, Bodies, float], Figures]] = {
    "design": _design,
    "evaluation": _evaluation,
    "repetition": _repetition,
}


def main(request: dict[str, Any]) -> None:
    measure, number = _KINDS[request["kind"]], request["number"]
    problem = fc.example(request["example"], request["changes"])
    # A coarse run first loads every kernel.
    coarse = problem.replace({"mesh.size": 1.5, "mesh.grading": 1, "objective.k": 10})
    measure(
        coarse, bodies_of(coarse), float("inf") if request["kind"] == "design" and number else 0
    )
    bodies = bodies_of(problem, Mesh.read(Path(request["mesh"])))
    figures = measure(problem, bodies, number)
    peak = bodies.comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10)
    parallel.say(json.dumps(figures | {"peak": peak}))


if __name__ == "__main__":
    main(json.loads(sys.argv.pop()))
