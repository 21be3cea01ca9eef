"""Matches the groups that a problem names with those that a mesh has."""

import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

from firedrake_cloak.errors import Faults, suggest
from firedrake_cloak.problem.sections import Load, Regions


def find_group(name: str, present: Collection[str]) -> str | None:
    """The group called `name`. Case matters only where it must, as Abaqus ignores it."""
    if name in present:
        return name
    alike = [each for each in present if each.casefold() == name.casefold()]
    return alike[0] if len(alike) == 1 else None


def named_regions(regions: Regions) -> Iterator[tuple[str, str]]:
    for role in ("cloak", "void", "inclusions", "measure"):
        yield from ((f"regions.{role}", name) for name in getattr(regions, role))


def named_boundaries(loads: Mapping[str, Load]) -> Iterator[tuple[str, str]]:
    for title, load in loads.items():
        for kind in ("traction", "pressure", "displacement"):
            yield from ((f"loads.{title}.{kind}", name) for name in getattr(load, kind))


def check_groups(
    faults: Faults,
    regions: Regions,
    loads: Mapping[str, Load],
    cell_groups: Collection[str],
    facet_groups: Collection[str],
) -> None:
    for key, name in named_regions(regions):
        # A void may be named by the curve around it, when it is left unmeshed.
        known = [*cell_groups, *facet_groups] if key == "regions.void" else cell_groups
        if not find_group(name, known):
            hint = " For an unmeshed hole, leave this key out." if key == "regions.void" else ""
            faults.add(key, f"the mesh has no region '{name}'. {suggest(name, cell_groups)}{hint}")
    for key, name in named_boundaries(loads):
        if not find_group(name, facet_groups):
            faults.add(key, f"the mesh has no boundary '{name}'. {suggest(name, facet_groups)}")


def glance_at_groups(path: Path) -> tuple[list[str], list[str]] | None:
    """Region and boundary names from the head of a gmsh file, without reading the mesh."""
    try:
        with path.open("rb") as file:
            head = file.read(2**16).decode(errors="replace")
    except OSError:
        return None
    listed = re.search(r"\$PhysicalNames(.*?)\$EndPhysicalNames", head, re.DOTALL)
    groups = re.findall(r'(\d) +\d+ +"(.*)"', listed[1]) if listed else []
    if not groups:
        return None
    top = max(int(dim) for dim, _ in groups)
    cells, facets = ([name for dim, name in groups if int(dim) == d] for d in (top, top - 1))
    return cells, facets
