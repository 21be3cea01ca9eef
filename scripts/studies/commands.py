"""Times whole commands, as users wait for them."""

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from statistics import median
from typing import Any

import firedrake_cloak as fc

SCRIPTS = Path(__file__).parents[1]
# The hole's P1 unknowns at a mesh size of 1; they grow with its inverse square.
_UNKNOWNS_AT_UNIT_SIZE = 212
# The sphere's mesh sizes for a hundred thousand unknowns, and for a million.
_LARGE_SIZES = (0.47, 0.205)
_PROGRAM = (sys.executable, "-m", "firedrake_cloak")
_KERNEL_CACHES = ("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR")


def hole_under_shear(unknowns: int) -> dict[str, object]:
    """Changes to the example."""
    dropped = {f"loads.{name}": None for name in fc.example("hole").loads if name != "ST"}
    mesh = {"mesh.degree": 1, "mesh.size": round((_UNKNOWNS_AT_UNIT_SIZE / unknowns) ** 0.5, 5)}
    return dropped | mesh | {"objective.weights": "ST", "objective.k": 1e4, "table": None}


def launcher(ranks: int) -> list[str]:
    """Unbound, so that a lone rank may use a second core as it would without mpiexec."""
    crowded = ["--oversubscribe", "--mca", "mpi_yield_when_idle", "1"] * (
        ranks > (os.cpu_count() or 1)
    )
    return ["mpiexec", "--bind-to", "none", *crowded, "-n", str(ranks)] * (ranks > 1)


def seconds(*commands: Sequence[object], **options: Any) -> float:
    """For all the commands, side by side. The `options` are subprocess's."""
    start, quiet = time.perf_counter(), subprocess.DEVNULL
    children = [
        subprocess.Popen(list(map(str, each)), stdout=quiet, stderr=quiet, **options)
        for each in commands
    ]
    if any([child.wait() for child in children]):  # noqa: C419 - wait for all
        raise fc.InputError(f"this failed; run it to see why: {' '.join(map(str, commands[0]))}")
    return time.perf_counter() - start


def figures(module: str, request: dict[str, Any], ranks: int = 1) -> dict[str, Any]:
    """What one of the studies prints last, from a process of its own."""
    command = [*launcher(ranks), sys.executable, "-m", f"studies.{module}", json.dumps(request)]
    child = subprocess.run(command, stdout=subprocess.PIPE, check=False, cwd=SCRIPTS)
    if child.returncode:
        raise fc.InputError("a measurement failed. If memory ran out, lower --unknowns.")
    return dict(json.loads(child.stdout.splitlines()[-1]))


def _design(example: str, changes: dict[str, object], output: Path, ranks: int = 1) -> list[object]:
    sets = [x for key, value in changes.items() for x in ("--set", f"{key}={value or ''}")]
    return [*launcher(ranks), *_PROGRAM, "design", example, "-o", output, "--overwrite", *sets]


def _warm(*command: object, **options: Any) -> float:
    """A run that has compiled kernels is repeated."""
    for _ in range(2):
        start = time.perf_counter()
        done = subprocess.run(list(map(str, command)), capture_output=True, check=False, **options)
        if done.returncode:
            raise fc.InputError(f"this failed; run it to see why: {' '.join(map(str, command))}")
        if b"compiling kernel" not in done.stderr:
            break
    return time.perf_counter() - start


def _medians(timed: Callable[[int], list[float]]) -> list[float]:
    """Of three turns, each of which times every command, so that drift treats them alike."""
    return [median(each) for each in zip(*map(timed, range(3)), strict=True)]


def whole(scratch: Path) -> Iterator[list[str]]:
    yield ["command", "s", "over the import"]
    listed: dict[str, Any] = {"import firedrake": [sys.executable, "-c", "import firedrake"]}
    listed |= {f"design {name}": _design(name, {}, scratch / name) for name in ("hole", "sphere")}
    carpet = [sys.executable, SCRIPTS / "design_carpet.py", "-o", scratch / "carpet", "--overwrite"]

    def timed(turn: int) -> list[float]:
        warm = [_warm(*each) for each in listed.values()]
        empty = {name: str(scratch / f"{name}{turn}") for name in _KERNEL_CACHES}
        return [*warm, seconds(carpet, env=os.environ | empty)]

    titles = [*listed, "design_carpet.py, with no compiled kernels"]
    times = dict(zip(titles, _medians(timed), strict=True))
    for title, time_taken in times.items():
        yield [title, f"{time_taken:.1f}", f"{time_taken / times['import firedrake']:.1f}"]


def table(scratch: Path) -> Iterator[list[str]]:
    """Each run needs a new folder, since finished rows are kept."""

    def run(ranks: int, turn: int) -> float:
        output = scratch / f"table-{ranks}-{turn}"
        return seconds([*launcher(ranks), *_PROGRAM, "table", "hole", "-o", output])

    yield ["command", "1 rank, s", "2 ranks, s", "speed-up"]
    _warm(*_design("hole", {"objective.k": 1}, scratch / "hole"), "--no-plots")
    one, two = _medians(lambda turn: [run(1, turn), run(2, turn)])
    yield ["table hole", f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}"]


def pad(scratch: Path) -> Iterator[list[str]]:
    if not shutil.which("ccx"):
        raise fc.InputError("--parts pad: needs CalculiX's ccx. Install calculix-ccx.")
    yield ["unknowns", "design tube-pad, s", "CalculiX, s", "over CalculiX"]
    unknowns = figures("solids", {"kind": "deck", "path": str(scratch / "tube.inp")})["unknowns"]
    theirs = seconds(["ccx", "tube"], cwd=scratch)
    if (scratch / "tube.dat").read_text().count("displacements") != 3:
        raise fc.InputError("--parts pad: CalculiX did not solve the three loads.")
    ours = _warm(*_design("tube-pad", {}, scratch / "pad"))
    yield [str(unknowns), f"{ours:.1f}", f"{theirs:.1f}", f"{ours / theirs:.1f}"]


def length(scratch: Path) -> Iterator[list[str]]:
    yield ["tube, mm", "unknowns", "first evaluation, s", "condensing, s", "last, s", "over 600"]
    runs = {
        n: figures("solids", {"kind": "tube", "length": n, "path": str(scratch / "tube.step")})
        for n in (600, 6000)
    }
    for each, run in runs.items():
        times = [f"{run[key]:.2f}" for key in ("first", "condensing", "last")]
        yield [str(each), str(run["unknowns"]), *times, f"{run['last'] / runs[600]['last']:.2f}"]


def bands(scratch: Path, release: Path | None) -> Iterator[list[str]]:
    """`release` is a checkout of an earlier version, to compare with."""

    def timed(name: str, checkout: Path) -> float:
        """A coarse and mild design compiles the kernels first."""
        output = scratch / f"{name}-{checkout.name}"
        brief = _design(name, {"mesh.size": 1.0, "objective.k": 30}, output)
        seconds([*brief, "--no-plots"], cwd=checkout)
        return seconds(_design(name, {}, output), cwd=checkout)

    yield ["command", "s", "the release, s", "share"]
    for name in ("hole-vibration", "hole-waves"):
        ours, theirs = timed(name, SCRIPTS.parent), release and timed(name, release)
        beside = [f"{theirs:.1f}", f"{ours / theirs:.2f}"] if theirs else ["", ""]
        yield [f"design {name}", f"{ours:.1f}", *beside]


def ranks(scratch: Path) -> Iterator[list[str]]:
    """The ceiling is what two separate runs side by side gain over one after the other."""
    yield ["design", "1 rank, s", "2 ranks, s", "speed-up", "ceiling"]
    for title, (example, changes) in {
        "hole, ST, 63 000": ("hole", hole_under_shear(63_000)),
        "hole, ST, 150 000": ("hole", hole_under_shear(150_000)),
        "sphere": ("sphere", {}),
    }.items():
        pair = seconds(*(_design(example, changes, scratch / name) for name in "ab"))
        one, two = (seconds(_design(example, changes, scratch / "a", n)) for n in (1, 2))
        yield [title, f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}", f"{2 * one / pair:.2f}"]


def large(scratch: Path) -> Iterator[list[str]]:
    """Whole designs on two ranks, which share one body. The memory is the sum of their peaks."""
    yield ["unknowns", "evaluations", "s", "GB", "s for a million", "GB for a million"]
    for size in _LARGE_SIZES:
        start, request = time.perf_counter(), {"size": size, "path": str(scratch / "large")}
        run = figures("solids", {"kind": "sphere"} | request, ranks=2)
        costs, millions = (time.perf_counter() - start, run["peak"] / 2**10), run["unknowns"] / 1e6
        cells = [f"{each / share:.1f}" for share in (1, millions) for each in costs]
        yield [str(run["unknowns"]), str(run["evaluations"]), *cells]


def build(scratch: Path) -> Iterator[list[str]]:
    """Into an empty cache, with the system's packages installed already."""
    ours = ("VIRTUAL_ENV", "PETSC_DIR", "PYTHONPATH")
    environment = {key: value for key, value in os.environ.items() if key not in ours}
    environment |= {"FIREDRAKE_CLOAK_CACHE": str(scratch / "cache"), "PATH": os.defpath}
    minutes = seconds([SCRIPTS / "with-firedrake", "true"], env=environment) / 60
    yield ["first build, minutes", "over 10"]
    yield [f"{minutes:.1f}", f"{minutes / 10:.2f}"]
