"""The rules of docs/architecture.md that import-linter cannot check."""

import ast
import sys
import types
from collections import Counter

import pytest
import ufl
from helpers import ROOT, small

import firedrake_cloak as fc
from firedrake_cloak.materials.design_space import DesignSpace
from firedrake_cloak.problem import catalog

PACKAGE = ROOT / "firedrake_cloak"


def nodes(kind):
    for path in sorted(PACKAGE.rglob("*.py")):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        yield from ((path.relative_to(PACKAGE), x) for x in ast.walk(tree) if isinstance(x, kind))


def test_no_two_classes_share_a_name():
    counts = Counter(node.name for _, node in nodes(ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []


def test_nothing_branches_on_the_name_of_a_design_space_or_a_theory():
    names = {*catalog.DESIGN_SPACES, *catalog.THEORIES}
    found = [
        f"{path}:{node.lineno}"
        for path, node in nodes(ast.Compare)
        if any(getattr(x, "attr", "") in ("material", "kind") for x in ast.walk(node))
        and any(isinstance(x, ast.Constant) and x.value in names for x in ast.walk(node))
    ]
    assert found == []


def test_no_solver_or_check_asks_whether_the_cloak_is_a_pad():
    general = ("api", "checks", "reduced", "fullspace", "forward")
    found = [
        f"{path}:{node.lineno}"
        for path, node in nodes(ast.Attribute)
        if path.parts[0] in general and node.attr == "pad" and ast.unparse(node.value) != "np"
    ]
    assert found == []


def test_a_new_design_space_is_one_file_and_one_line(monkeypatch):
    class Scaled(DesignSpace):
        controls = ("scale",)

        def coefficients(self, fields, medium):
            return {"thickness": ufl.exp(-fields[0])}

    module = types.SimpleNamespace(Scaled=Scaled)
    monkeypatch.setitem(sys.modules, "firedrake_cloak.materials.scaled", module)
    monkeypatch.setitem(catalog.DESIGN_SPACES, "scaled", ("scaled.Scaled", ("static",)))
    result = fc.design(small({"design": {"material": "scaled", "bounds": [0.5, 2]}}, ["XT"]))
    assert result.converged and result.properties["scale"].min() == pytest.approx(-0.693147)
    assert result.efficacy["XT"].verified < 0.6 * result.efficacy["XT"].no_cloak
    with pytest.raises(fc.InputError, match="cannot take scaled"):
        small({"design.material": "scaled", "physics.kind": "finite-strain"})


def test_a_bug_in_our_own_theory_is_not_called_the_users_fault(monkeypatch):
    from firedrake_cloak.physics.elasticity import Elasticity

    monkeypatch.setattr(Elasticity, "residual", lambda *_: len(1))
    with pytest.raises(TypeError):
        fc.evaluate(small())
