"""Every use of a name that Firedrake, PyOP2 or pyadjoint does not promise to keep.

tests/forward/test_internals.py has a test for each.
"""

import copy
import hashlib
import platform
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import firedrake as fd
import loopy
import numpy as np
import petsctools
from firedrake import tsfc_interface
from firedrake.assemble import get_assembler
from firedrake.mesh import plex_from_cell_list
from pyadjoint import OverloadedType
from pyop2 import compilation, global_kernel
from pyop2.caching import disk_only_cache
from pyop2.local_kernel import CStringLocalKernel
from tsfc.ufl_utils import extract_firedrake_constants
from ufl import Form
from ufl.domain import extract_domains

from firedrake_cloak.base import compiling
from firedrake_cloak.base.arrays import Floats, Indices
from firedrake_cloak.forward import kernel_text

__all__ = ["get_assembler", "plex_from_cell_list"]

# The release series that the tests run on.
SUPPORTED = {"firedrake": "2026.10", "pyadjoint-ad": "2026.10"}
_PORTABLE = {"x86_64": "-march=x86-64", "aarch64": "-march=armv8-a"}
# Stored code is that of one version of the printer.
_PRINTER = hashlib.sha256(Path(kernel_text.__file__).read_bytes()).hexdigest()


def check_versions() -> None:
    for name, series in SUPPORTED.items():
        if not _is_supported(name) and fd.COMM_WORLD.rank == 0:
            version = metadata.version(name)
            message = f"firedrake-cloak supports {name} {series}, and this is {version}"
            warnings.warn(f"{message}. Run `firedrake-cloak verify` on your problem.", stacklevel=2)


@cache
def set_up() -> None:
    """Before the first kernel, on all ranks together."""
    check_versions()
    if _is_supported("firedrake"):
        global_kernel._generate_code_from_global_kernel = kernel_code
        tsfc_interface.compile_form = form_kernels
    # Or PyOP2 would ask for the compiler's name and version before every kernel that it loads.
    if getattr(compilation, "_compiler", True) is None:
        compilation.set_default_compiler(petsctools.get_petscvariables()["CC"])
    # Kernels use all that the processor has, and are cached by their flags, so those must name it.
    names = sorted(set(fd.COMM_WORLD.allgather(processor())))
    flags = f" -DPROCESSOR_{'_'.join(names)} " + _PORTABLE.get(platform.machine(), "") * (
        len(names) > 1
    )
    fd.parameters["pyop2_options"]["cflags"] += flags


def _is_supported(name: str) -> bool:
    return f"{metadata.version(name)}.".startswith(f"{SUPPORTED[name]}.")


kernels_by_loopy = tsfc_interface.compile_form
code_by_loopy = global_kernel._generate_code_from_global_kernel


def form_kernels(form: Any, name: str, *arguments: Any, **options: Any) -> Any:
    """In place of Firedrake's own. Only assembly gets printed kernels: Slate needs loopy's.

    Each region's terms are compiled as if they were alone and covered the mesh, so that other
    regions and other forms find their kernel stored.
    """
    if name != "form" or arguments or len(extract_domains(form)) > 1:
        return kernels_by_loopy(form, name, *arguments, **options)
    numbers, found = form.terminal_numbering(), []
    for markers, piece in _by_region(form):
        fields, constants = piece.coefficients(), extract_firedrake_constants(piece)
        for kernel in _printed_kernels(piece, name, **options):
            own = kernel.kinfo
            placed = own._replace(
                subdomain_id=markers,
                coefficient_numbers=tuple(
                    (numbers[fields[i]], x) for i, x in own.coefficient_numbers
                ),
                constant_numbers=tuple(numbers[constants[i]] for i in own.constant_numbers),
            )
            found.append(kernel._replace(kinfo=placed))
    return tuple(found)


def _by_region(form: Form) -> Iterator[tuple[tuple[Any, ...], Form]]:
    """Each region's markers, and its terms as a form over the whole mesh."""
    pieces: dict[tuple[str, tuple[Any, ...]], list[Any]] = {}
    for each in form.integrals():
        markers = marker if isinstance(marker := each.subdomain_id(), tuple) else (marker,)
        everywhere = each.reconstruct(subdomain_id="everywhere")
        pieces.setdefault((each.integral_type(), markers), []).append(everywhere)
    for (kind, markers), integrals in pieces.items():
        if markers == ("everywhere",):
            named = {x for other, own in pieces if other == kind and own != markers for x in own}
            markers = (*sorted(named), "otherwise")
        yield markers, Form(integrals)


def _printed_kernels(form: Form, name: str, **options: Any) -> Any:
    make_kernel = loopy.make_kernel

    def printed(domains: Any, statements: Any, data: Any, **facts: Any) -> Any:
        with suppress(NotImplementedError):
            return kernel_text.cell_kernel(
                domains, statements, data, facts["name"], facts["preambles"]
            )
        return make_kernel(domains, statements, data, **facts)

    options["parameters"] = (options.get("parameters") or {}) | {"printer": _PRINTER}
    loopy.make_kernel = printed  # type: ignore[assignment]
    try:
        found = kernels_by_loopy(form, name, **options)
    finally:
        loopy.make_kernel = make_kernel
    for _, each in found:
        if each.kernel.dtypes is None:
            each.kernel.dtypes = tuple(x.dtype.numpy_dtype for x in each.arguments)
    return found


@disk_only_cache(hashkey=lambda kernel, _: (_PRINTER, kernel.cache_key), bcast=True)
def kernel_code(kernel: Any, comm: Any) -> str:
    """In place of PyOP2's own. It runs on one rank of a mesh, for a kernel that is not stored."""
    compiling.note()
    return printed_code(kernel) or str(code_by_loopy(kernel, fd.COMM_SELF))


def printed_code(kernel: Any) -> str | None:
    local, calling = kernel.local_kernel, copy.copy(kernel)
    if isinstance(code := local.code, loopy.TranslationUnit) and len(code.callables_table) == 1:
        # For a kernel that is already in C, PyOP2 makes only the loop that calls it.
        code, calling.local_kernel = (
            code[local.name],
            CStringLocalKernel(
                "",
                local.name,
                local.accesses,
                tuple(each.numpy_dtype for each in local.dtypes),
                requires_zeroed_output_arguments=local.requires_zeroed_output_arguments,
            ),
        )
    elif not (isinstance(code, str) and code.startswith(kernel_text.HEAD)):
        return None
    if not (local.cpp or local.headers):
        loop = global_kernel.generate(global_kernel.GlobalKernel.builder.func(calling))
        with suppress(NotImplementedError):
            return kernel_text.as_c(code, local.name, loop)
    return None


def processor() -> str:
    """A digest of its model and its instruction sets."""
    try:
        text = Path("/proc/cpuinfo").read_text().partition("\n\n")[0]
    except OSError:
        text = ""
    facts = re.findall(r"^(?:vendor_id|cpu family|model|flags|Features|CPU part)\s*:.*", text, re.M)
    return hashlib.sha256(repr(facts or platform.uname()).encode()).hexdigest()[:12]


def new_vector(space: fd.FunctionSpace) -> Any:
    """PETSc's, laid out like a Function."""
    return space.dof_dset.layout_vec.duplicate()


def owned_nodes(space: fd.FunctionSpace) -> int:
    return int(space.dof_dset.size)


def local_numbers(space: fd.FunctionSpace) -> fd.Function:
    """Each entry is its own place on this rank, in the halo too."""
    numbers = fd.Function(space)
    entries = numbers.dat.data_wo_with_halos.reshape(-1)
    entries[:] = np.arange(len(entries))
    numbers.dat.halo_valid = True
    return numbers


def entity_nodes(space: fd.FunctionSpace) -> list[tuple[int, list[int], list[int]]]:
    """For each vertex, edge, face and cell of the element: its dimension, vertices and nodes."""
    element = space.finat_element
    return [
        (dim, list(element.cell.get_topology()[dim][entity]), own)
        for dim, entities in element.entity_dofs().items()
        for entity, own in entities.items()
    ]


def condition_on(nodes: Indices) -> type:
    """A DirichletBC on given nodes. A class, as pyadjoint copies one by calling its type."""
    return type("OnNodes", (fd.DirichletBC,), {"nodes": nodes.astype(np.int32)})


def adjoint_of(solve_block: Any) -> fd.Function:
    return solve_block.adj_state


def replayed_value(taped: Any) -> float:
    """That of a number on a tape, at the tape's last evaluation."""
    return float(taped.block_variable.saved_output)


class TapedArray(OverloadedType):
    """What passes between two steps: making Functions would cost more than a small solve."""

    def __init__(self, values: Floats) -> None:
        super().__init__()
        self.values = values

    def _ad_create_checkpoint(self) -> "TapedArray":
        return self

    def _ad_restore_at_checkpoint(self, checkpoint: "TapedArray") -> "TapedArray":
        return checkpoint
