"""Every command and method on 2 and 3 ranks, against one."""

import json
import re

import pytest
from helpers import LOADS, ROOT, box, python, run, small, summary, write_problem

import firedrake_cloak as fc
from firedrake_cloak.problem import catalog

# The cloak is at one end of a long strip, so that most ranks own none of it.
STRIP = {
    "geometry": {
        "size": [24, 2],
        "objects": [{"center": [-10.5, 0], "size": [0.6, 0.6], "cloak": 0.4}],
    },
    "mesh": {"degree": 1, "size": 0.3, "grading": 1},
    "regions": None,
}
VARIANTS = {
    "bounds": lambda: small({"design.bounds": [0.9, 2]}),
    "target": lambda: small({"objective.target": 0.3, "objective.k": None}),
    "beyond": lambda: small(
        STRIP
        | {
            "design.material": "anisotropic",
            "loads": {"F": {"polynomial": 0}},
            "objective": {"aggregate": "worst", "misfit": "stress", "k": 1e3},
        }
    ),
    "3D": lambda: box(
        {"solver": {"linear": "iterative", "groups": 1}, "objective.k": 30, "mesh.degree": 2}
        | {"loads.YT": None, "loads.ZT": {"displacement": {"left": [0, 0, 0], "right": [1, 0, 0]}}}
    ),
}


def on_ranks(ranks, commands, cwd):
    """What each command printed, with the exit status on which its ranks agree."""
    listed = json.dumps([[str(each) for each in command] for command in commands])
    done = run(python(ROOT / "tests" / "on_ranks.py", listed, ranks=ranks), cwd=cwd)
    *parts, _ = re.split(r"statuses (.*)\n", done.stdout)
    statuses = [set(json.loads(each)) for each in parts[1::2]]
    assert [len(each) for each in statuses] == [1] * len(commands)
    return parts[::2], [each.pop() for each in statuses], done.stderr


def assert_same(path, expected):
    found = summary(path)
    assert found["objective"] == pytest.approx(expected.objective, rel=1e-6)
    assert fc.load_result(path).values == pytest.approx(expected.values, abs=1e-3)
    for load, each in expected.efficacy.items():
        assert found["efficacy"][load] == pytest.approx(vars(each), rel=1e-3)


@pytest.mark.parametrize(("ranks", "changes"), [(2, {}), (3, STRIP)])
def test_every_command_and_method(tmp_path, ranks, changes):
    problem = small(changes)
    write_problem(tmp_path / "a.toml", problem)
    fc.design(
        problem.replace({"solver.max_evaluations": 4}), output=tmp_path / "begun", plots=False
    )
    design = ["design", "a.toml", "--no-plots", "-o"]
    commands = [
        ["evaluate", "a.toml", "--design", "begun", "--json"],
        ["verify", "a.toml", "--json"],
        ["example", "hole"],
        ["inspect", "begun/mesh.npz"],
        ["table", "a.toml", "-o", "table", "--set", "table={one='XT', both=['XT', 'ST']}"],
        [*design, "begun", "--resume"],
        *([*design, method, "--method", method] for method in catalog.METHODS),
        [*design, "stopped", "--set", "solver.max_evaluations=2"],
        [*design, "stopped", "--resume"],
        [*design, "lbfgsb"],
        [*design, "bad", "--set", "loads.XT.traction.left="],
        [*design, "bad", "--set", "solver.petsc.pc_type=nonsense", "--overwrite"],
    ]
    begun = fc.load_result(tmp_path / "begun").efficacy["ST"]
    printed, statuses, errors = on_ranks(ranks, commands, tmp_path)
    assert statuses == [0] * 11 + [1, 0] + [2] * 3
    assert json.loads(printed[0])["efficacy"]["ST"] == pytest.approx(vars(begun), rel=1e-6)
    assert json.loads(printed[1])["passed"]
    assert printed[2].count("[material]") == printed[3].count("regions:") == 1
    assert errors.count("already holds") == errors.count("out of balance") == 1
    expected = fc.design(problem)
    assert printed[4].count("both") == 1
    for name in ("begun", "stopped", "table/2-both", *catalog.METHODS):
        assert_same(tmp_path / name, expected)


def test_options_on_two_ranks(tmp_path):
    problems = {name: make() for name, make in VARIANTS.items()}
    files = {
        name: write_problem(tmp_path / f"{name}.toml", each) for name, each in problems.items()
    }
    commands = [["design", file, "-o", name, "--no-plots"] for name, file in files.items()]
    assert on_ranks(2, commands, tmp_path)[1] == [0] * len(commands)
    for name, problem in problems.items():
        assert_same(tmp_path / name, fc.design(problem))


def test_with_one_factorisation_two_groups_share_the_verification_and_the_figures(tmp_path):
    loads = {name: LOADS[name] for name in ("XT", "YT", "ST")}
    changes = {"loads": loads, "objective": {"weights": ["XT", "YT"], "k": 1e3}, "table": None}
    problems = {
        f"P{degree}": fc.example("hole", changes | {"mesh.degree": degree, "mesh.size": 0.28})
        for degree in (1, 2)
    }
    commands = [
        ["design", write_problem(tmp_path / f"{name}.toml", each), "-o", name]
        for name, each in problems.items()
    ]
    commands.append([*commands[0], "--overwrite", "--set", "solver.petsc.pc_type=nonsense"])
    commands[-1][3] = "bad"
    assert on_ranks(2, commands, tmp_path)[1] == [0, 0, 2]
    for name, problem in problems.items():
        expected, found = fc.design(problem), summary(tmp_path / name)
        assert_same(tmp_path / name, expected)
        assert found["evaluations"] == expected.evaluations
        assert found["stress"]["ST"]["no_cloak"] == pytest.approx(expected.stress["ST"].no_cloak)
        assert (tmp_path / name / "report.html").read_text().count("<img") == 4


def test_the_strip_leaves_a_rank_without_cloak(tmp_path):
    write_problem(tmp_path / "a.toml", small(STRIP))
    program = """
import firedrake_cloak as fc
from firedrake_cloak.base.parallel import say
from firedrake_cloak.api.preparing import bodies_of
bodies = bodies_of(fc.load_problem("a.toml"))
say(str(min(bodies.comm.allgather(bodies.cloak.cell_set.size))))
"""
    assert run(python("-c", program, ranks=3), cwd=tmp_path).stdout == "0\n"


def test_bad_input_ends_all_ranks_with_one_message():
    command = python("-m", "firedrake_cloak", "verify", "hole", "--set", "objective.k=0", ranks=3)
    assert run(command, 2).stderr.count("objective.k") == 1
