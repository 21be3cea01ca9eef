"""The two examples, coarse: begun on one rank, and resumed on two."""

import pytest
from helpers import begun, summary, write_problem

import firedrake_cloak as fc

# One group, so that the ranks share each mesh and each factorisation.
COARSE = {"mesh": {"size": 0.9, "grading": 1, "degree": 1}, "objective.k": 1e3, "solver.groups": 1}


@pytest.mark.parametrize("name", ["hole-bending", "hole-rubber"])
def test_two_ranks_resume_to_the_same_design(tmp_path, no_part, on_two_ranks, name):
    problem = fc.example(name, COARSE)
    begun(problem, tmp_path / name)
    write_problem(tmp_path / "a.toml", problem)
    on_two_ranks("design", "a.toml", "-o", name, "--resume", "--no-plots")
    found, expected = summary(tmp_path / name), fc.design(problem)
    assert found["objective"] == pytest.approx(expected.objective, rel=1e-6)
    for load, each in expected.efficacy.items():
        assert found["efficacy"][load]["verified"] == pytest.approx(each.verified, rel=1e-3)


def test_a_load_that_crushes_the_body_ends_both_ranks_with_one_message(tmp_path, on_two_ranks):
    crushed = fc.example("hole-rubber", COARSE | {"loads.stretch.displacement.right": [-5, 0]})
    file = write_problem(tmp_path / "a.toml", crushed)
    assert on_two_ranks("design", file, "-o", "out", status=2).err.count("carries only") == 1
