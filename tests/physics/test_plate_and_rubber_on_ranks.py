"""The two examples, coarse: begun on one rank, and resumed on two."""

import json

import pytest
from helpers import ROOT, begun, python, run, summary, write_problem

import firedrake_cloak as fc

# One group, so that the ranks share each mesh and each factorisation.
COARSE = {"mesh": {"size": 0.9, "grading": 1, "degree": 1}, "objective.k": 1e3, "solver.groups": 1}


def test_two_ranks_resume_to_the_same_design(tmp_path, no_part):
    problems = {name: fc.example(name, COARSE) for name in ("hole-bending", "hole-rubber")}
    commands = []
    for name, problem in problems.items():
        begun(problem, tmp_path / name)
        write_problem(tmp_path / f"{name}.toml", problem)
        commands.append(["design", f"{name}.toml", "-o", name, "--resume", "--no-plots"])
    crushed = "loads.stretch.displacement.right=[-5, 0]"
    commands.append(["design", "hole-rubber.toml", "-o", "crushed", "--set", crushed])
    done = run(python(ROOT / "tests" / "on_ranks.py", json.dumps(commands), ranks=2), cwd=tmp_path)
    statuses = [line for line in done.stdout.splitlines() if line.startswith("statuses")]
    assert statuses == ["statuses [0, 0]"] * 2 + ["statuses [2, 2]"], done.stderr
    assert done.stderr.count("carries only") == 1
    for name, problem in problems.items():
        found, expected = summary(tmp_path / name), fc.design(problem)
        assert found["objective"] == pytest.approx(expected.objective, rel=1e-6)
        for load, each in expected.efficacy.items():
            assert found["efficacy"][load]["verified"] == pytest.approx(each.verified, rel=1e-3)
