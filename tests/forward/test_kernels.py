"""Kernels that we print give what those that loopy writes give."""

import firedrake as fd
import loopy
import numpy as np
import pytest
from pyop2 import global_kernel

from firedrake_cloak.forward import internals, kernel_text


@pytest.fixture(scope="module")
def fields():
    internals.set_up()
    mesh = fd.UnitSquareMesh(3, 2)
    space, random = fd.VectorFunctionSpace(mesh, "CG", 2), np.random.default_rng(0)
    u = fd.Function(space)
    u.dat.data[:] = random.uniform(0.1, 0.9, u.dat.data.shape)
    return u, fd.TrialFunction(space), fd.TestFunction(space)


def every_operation(u):
    a, b = u
    names = [
        "sqrt",
        "exp",
        "ln",
        "erf",
        "sin",
        "cos",
        "tan",
        "asin",
        "acos",
        "atan",
        "sinh",
        "cosh",
        "tanh",
    ]
    choice = fd.Or(fd.And(a > 0.3, fd.Not(b <= 0.5)), fd.eq(a, b))
    terms = [getattr(fd, name)(a) for name in names] + [fd.atan2(a, b), abs(a - b), a**b, a / b]
    terms += [fd.min_value(a, b), fd.max_value(a, b), fd.conditional(choice, a, -2 * b)]
    return sum(n * term for n, term in enumerate(terms, start=1))


def mixed(u):
    mesh = u.function_space().mesh()
    space = u.function_space() * fd.FunctionSpace(mesh, "DG", 0)
    both = fd.Function(space)
    both.sub(0).assign(u)
    both.sub(1).assign(2)
    return fd.div(fd.split(both)[0]) * fd.split(both)[1] * fd.dx


def on_regions(u, v):
    """They overlap, and each has only some of the fields and the constants."""
    other, (a, b) = u.copy(deepcopy=True).assign(3), map(fd.Constant, (2, 5))
    terms = [b * other, a * u, a * b * u[0] * other, u]
    measures = (fd.ds, fd.ds((1, 2)), fd.ds(2), fd.dx)
    return sum(fd.inner(each, v) * dx for each, dx in zip(terms, measures, strict=True))


FORMS = {
    "matrix": lambda u, w, v: u[0] * fd.inner(fd.sym(fd.grad(w)), fd.grad(v)) * fd.dx,
    "held component": lambda u, w, v: fd.inner(fd.grad(w), fd.grad(v)) * fd.dx,
    "facets": lambda u, w, v: fd.inner(fd.jump(u[0] * fd.grad(u)), fd.avg(fd.grad(v))) * fd.dS,
    "mixed": lambda u, w, v: mixed(u),
    "number": lambda u, w, v: every_operation(u) * fd.Constant(3) * fd.ds(2, degree=3),
    "regions": lambda u, w, v: on_regions(u, v),
    "interpolation": lambda u, w, v: fd.interpolate(u / u[1], u.function_space()),
}


def assembled(form, supports, monkeypatch, code):
    """With the code of this function, whatever has been compiled before."""

    def run(kernel, comm, *arguments):
        with monkeypatch.context() as patch:
            patch.setattr(global_kernel, "_generate_code_from_global_kernel", code)
            function = global_kernel.compile_global_kernel
            while hasattr(function, "__wrapped__"):
                function = function.__wrapped__
            function(kernel, comm)(*arguments)

    monkeypatch.setattr(global_kernel.GlobalKernel, "__call__", run)
    found = fd.assemble(form, bcs=supports)
    if hasattr(found, "petscmat"):
        return found.petscmat.getValuesCSR()[2]
    return found.dat.data_ro if hasattr(found, "dat") else found


@pytest.mark.parametrize("name", FORMS)
def test_printed_kernels_agree_with_loopy(fields, monkeypatch, name):
    form, texts = FORMS[name](*fields), []
    supports = fd.DirichletBC(fields[0].function_space().sub(1), 0, 1) if "held" in name else None

    def ours(kernel, comm):
        texts.append(internals.printed_code(kernel))
        assert texts[-1], "the kernel was left to loopy"
        assert internals.kernel_code(kernel, comm) == texts[-1]
        return texts[-1]

    found = assembled(form, supports, monkeypatch, ours)
    assert texts, "PyOP2 no longer takes its code from _generate_code_from_global_kernel"
    monkeypatch.setattr(fd.tsfc_interface, "compile_form", internals.kernels_by_loopy)
    wanted = assembled(FORMS[name](*fields), supports, monkeypatch, internals.code_by_loopy)
    assert np.abs(found - wanted).max() <= 1e-12 * np.abs(wanted).max() > 0


@pytest.mark.parametrize(
    ("domain", "statements"),
    [
        ("{[i]: 0 <= i < 3}", "a[i] = bessel_jn(1, a[i])"),
        ("{[i]: 0 <= i < 3}", "a[i] = a[i // 2]"),
        ("{[i, j]: 0 <= j <= i < 3}", "a[i] = a[j]"),
        ("{[i]: 0 <= i < 3 and i mod 2 = 0}", "a[i] = 1"),
        ("{[i]: 0 <= i < 3}", "a[i] = 1 {if=i>0}"),
        ("{[i]: 0 <= i < 3}", "a[i] = 1 {id=x}\na[0] = 2 {id=y, dep=x}\na[i] = 3 {dep=x:y}"),
    ],
)
def test_anything_else_is_left_to_loopy(domain, statements):
    arguments = [loopy.GlobalArg("a", np.float64, shape=(3,)), ...]
    program = loopy.make_kernel(domain, statements, arguments, lang_version=(2018, 2))
    with pytest.raises(NotImplementedError):
        list(kernel_text._lines(program.default_entrypoint, {}))


def test_assembly_gets_a_cells_kernel_as_text_and_slate_gets_loopys(fields):
    _, w, v = fields
    form = fd.inner(w, v) * fd.dx
    ((kernel, _),) = internals.get_assembler(form).local_kernels
    assert kernel.kinfo.kernel.code.startswith(kernel_text.HEAD)
    ours, slates = (fd.assemble(x).petscmat.getValuesCSR()[2] for x in (form, fd.Tensor(form)))
    assert ours == pytest.approx(slates, abs=1e-14)


def test_a_term_has_one_kernel_whatever_its_region_and_the_rest_of_its_form(fields):
    u, _, v = fields
    term = fd.inner(u, v)
    forms = (term * fd.ds(1), term * fd.ds((2, 3)), term * fd.ds + fd.Constant(2) * v[0] * fd.dx)
    kernels = [x.kinfo for each in forms for x, _ in internals.get_assembler(each).local_kernels]
    assert len({id(x.kernel) for x in kernels if x.integral_type == "exterior_facet"}) == 1


def test_a_kernel_that_is_left_to_loopy_still_runs(fields):
    mesh = fields[0].function_space().mesh()
    value = fd.assemble(fd.bessel_J(0, fd.Constant(2.404825557695773)) * fd.dx(domain=mesh))
    assert abs(value) < 1e-12
