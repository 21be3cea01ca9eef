"""A plane part, and the area that its outlines enclose."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
import shapely

from firedrake_cloak.base.layout import point
from firedrake_cloak.geometry.network import join
from firedrake_cloak.mesh.cleaning import MeshError
from firedrake_cloak.mesh.source import Curve, Source


@dataclass(frozen=True)
class Sheet:
    """A plane part. `notes` tell how its file was read; `thickness` is that of a flat solid."""

    faces: tuple[shapely.Polygon, ...]
    notes: tuple[str, ...] = ()
    thickness: float | None = None
    source: Source = field(default_factory=Source)


def face_within(edges: Sequence[Curve]) -> tuple[list[shapely.Polygon], list[Curve]]:
    """The pieces of a CAD face, and the curves around them."""
    found = join([[each] for each in edges])
    if found.loose or not found.outlines:
        where = point((found.loose or edges)[0].points[0])
        raise MeshError(f"a face is open or touches itself at {where}. Mend it there.")
    area = reduce(shapely.symmetric_difference, (each.area for each in found.outlines))
    return list(shapely.get_parts(area)), [c for each in found.outlines for c in each.curves]


def along_edge(area: shapely.Geometry, curves: Sequence[Curve]) -> tuple[Curve, ...]:
    """The stretches of the curves that bound the area."""
    slack = 1e-9 * float(np.ptp(np.reshape(area.bounds, (2, 2)), axis=0).max())
    edge, found = area.boundary.buffer(slack, quad_segs=1), []
    shapely.prepare(edge)
    for curve in curves:
        if edge.covers(line := shapely.LineString(curve.points)):
            found.append(curve)
            continue
        pieces = [each for each in shapely.get_parts(line & edge) if each.length > 1e4 * slack]
        merged = shapely.get_parts(shapely.line_merge(shapely.MultiLineString(pieces)))
        found += [Curve(curve.kind, shapely.get_coordinates(each)) for each in merged]
    return tuple(found)
