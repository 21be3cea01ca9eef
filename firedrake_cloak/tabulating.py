"""The table of design loads against service loads."""

import csv
import io
import os
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from firedrake_cloak import layout, parallel
from firedrake_cloak.designing import design
from firedrake_cloak.problem.problem import Problem
from firedrake_cloak.results import folder, resuming
from firedrake_cloak.results.result import Result, load_result
from firedrake_cloak.solvers.progress import Iterate


def design_once(
    problem: Problem,
    directory: Path,
    callback: Callable[[Iterate], object] | None = None,
    start: Result | None = None,
    plots: bool = False,
) -> Result:
    """The finished design that a folder holds; failing that, begin or resume it."""

    def finished() -> bool:
        if not (directory / "design.h5").exists():
            return False
        resuming.reopen(directory, problem)
        return folder.read(directory)[2].status in ("converged", "unreachable")

    if parallel.on_root(finished):
        return load_result(directory)
    result = design(
        problem, callback=callback, start=start, output=directory, resume=True, plots=plots
    )
    if result.status == "interrupted":
        raise KeyboardInterrupt
    return result


def table(
    problem: Problem,
    output: str | os.PathLike[str],
    callback: Callable[[Iterate], object] | None = None,
) -> dict[str, Result]:
    """Design for each row of the problem's [table], keeping finished designs, and tabulate them."""
    path, results = Path(output), {}
    for i, (name, weights) in enumerate(problem.table.items(), start=1):
        directory = path / f"{i}-{re.sub(r'[^A-Za-z0-9+_-]', '_', name)[:40]}"
        row = problem.replace({"objective.weights": dict(weights)})
        results[name] = design_once(row, directory, callback)
    parallel.on_root(lambda: write_table(path / "table", table_rows(results)))
    return results


def table_rows(results: dict[str, Result], column: str = "verified") -> layout.Rows:
    """Efficacies in per cent, with each design's k, distance and range of moduli."""
    first = next(iter(results.values()))
    ranges = list(first.to_dict()["ranges"])[:2]

    def row(name: str, result: Result, column: str, *facts: str) -> list[str]:
        values = [getattr(each, column) for each in result.efficacy.values()]
        return [name, *map(layout.percent, [*values, float(np.mean(values))]), *facts]

    rows = [["design load", *first.efficacy, "mean", "k", "distance", *ranges]]
    rows.append(row("no cloak", first, "no_cloak", "", "", *[""] * len(ranges)))
    for name, result in results.items():
        spans = ("{:.3g} to {:.3g}".format(*result.to_dict()["ranges"][each]) for each in ranges)
        title = name if result.converged else f"{name} ({result.status})"
        rows.append(row(title, result, column, f"{result.k:.2g}", f"{result.distance:.3g}", *spans))
    return rows


def write_table(stem: Path, rows: layout.Rows) -> None:
    """As text, Markdown and CSV."""
    sheet = io.StringIO()
    csv.writer(sheet, lineterminator="\n").writerows(rows)
    forms = {
        "txt": layout.aligned(rows) + "\n",
        "md": layout.markdown(rows) + "\n",
        "csv": sheet.getvalue(),
    }
    for suffix, content in forms.items():
        folder.write_text(stem.with_name(f"{stem.name}.{suffix}"), content)
