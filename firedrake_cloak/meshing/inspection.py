"""Describes a mesh file, for someone about to write a problem for it."""

from pathlib import Path

import numpy as np

from firedrake_cloak.meshing import soundness
from firedrake_cloak.meshing.mesh import signed_volumes
from firedrake_cloak.meshing.readers import read_mesh


def describe_mesh(path: Path) -> tuple[str, list[str]]:
    """The description, and the mesh's defects."""
    mesh = read_mesh(path)
    volumes, quality = np.abs(signed_volumes(mesh.points, mesh.cells)), mesh.quality()
    cell, measure = ("triangles", "area") if mesh.dim == 2 else ("tetrahedra", "volume")
    low, high = (soundness.place(f(mesh.points, axis=0)) for f in (np.min, np.max))
    lines = [
        f"{path}: {mesh.dim}D, {len(mesh.points)} nodes, {len(mesh.cells)} {cell}",
        f"extent: {low} to {high}",
        f"cell {measure}: {volumes.min():.3g} to {volumes.max():.3g}",
        f"cell quality (1 is regular): least {quality.min():.3f}, mean {quality.mean():.3f}",
        "regions:",
    ]
    for title, cells in _with_aliases(mesh.cell_groups).items():
        lines.append(f"  {title}: {len(cells)} cells, {measure} {volumes[cells].sum():.6g}")
    lines.append("boundaries:")
    for title, facets in _with_aliases(mesh.facet_groups).items():
        lines.append(f"  {title}: {len(facets)} facets")
    return "\n".join(lines), [f"{path}: {defect}" for defect in soundness.defects(mesh)]


def _with_aliases(groups: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    names: dict[bytes, list[str]] = {}
    for name in sorted(groups, key=str.isdigit):
        names.setdefault(groups[name].tobytes(), []).append(name)
    return {" = ".join(aliases): groups[aliases[0]] for aliases in names.values()}
