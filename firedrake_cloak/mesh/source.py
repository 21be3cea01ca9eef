"""What a mesh keeps of the file or the shapes that it was made from."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass

import numpy as np

from firedrake_cloak.base.arrays import Floats

# Straight pieces to a full turn. A circle then loses 6e-6 of its area.
PER_TURN = 1024


@dataclass(frozen=True)
class Ignored:
    """Something that a file holds and that was not used. If it `matters`, it could change the
    answer, and is a warning."""

    what: str
    count: int
    reason: str
    matters: bool = False

    def __str__(self) -> str:
        return f"{self.what} ({self.count}): {self.reason}"


@dataclass(frozen=True, eq=False)
class Curve:
    """A "line", an "arc" or whole circle, an "ellipse" or a piece of one, or a "spline".

    `points` lie on it, in order: a line's two ends, or about 1024 to a full turn. They fix a line
    or a conic exactly. A closed curve repeats its first point.
    """

    kind: str
    points: Floats


@dataclass(frozen=True, eq=False)
class Source:
    """`unit` is that of the coordinates, such as "mm" or "inch", if the file names one.

    The true shape is `curves` for a plane part, or a `solid` in OpenCASCADE's BREP format, in the
    mesh's own coordinates. A mesh file has neither.

    A plane part that was read from a model in space lay at `level` along the `axis` that was
    dropped. `file_unit` is the file's own, if its lengths were converted to `unit`.
    """

    unit: str | None = None
    ignored: tuple[Ignored, ...] = ()
    curves: tuple[Curve, ...] = ()
    solid: bytes = b""
    axis: int = 2
    level: float = 0.0
    file_unit: str | None = None

    def arrays(self) -> dict[str, np.ndarray]:
        facts = {
            "unit": self.unit,
            "ignored": [asdict(each) for each in self.ignored],
            "curves": [(each.kind, len(each.points)) for each in self.curves],
            "position": {"axis": self.axis, "level": self.level, "file_unit": self.file_unit},
        }
        return {
            "source": np.frombuffer(json.dumps(facts).encode(), dtype=np.uint8),
            "source_points": np.vstack([np.empty((0, 2)), *(each.points for each in self.curves)]),
            "source_solid": np.frombuffer(self.solid, dtype=np.uint8),
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Source":
        if "source" not in arrays:  # formats 1 and 2
            return cls()
        facts = json.loads(arrays["source"].tobytes())
        ends = np.cumsum([count for _, count in facts["curves"]], dtype=int)
        pieces = zip(facts["curves"], np.split(arrays["source_points"], ends), strict=False)
        return cls(
            facts["unit"],
            tuple(Ignored(**each) for each in facts["ignored"]),
            tuple(Curve(kind, points) for (kind, _), points in pieces),
            arrays["source_solid"].tobytes(),
            **facts.get("position", {}),
        )
