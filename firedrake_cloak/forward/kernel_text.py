"""Prints Firedrake's kernels as C: that of one cell, and the loop over all cells that calls it.

Each is a list of assignments and calls, in plain loops. Loopy, which PyOP2 would use, first
transforms and checks it as if it could be any program, and that was most of the time of a first
run. Whatever is not that plain raises NotImplementedError, and is left to loopy.
tests/forward/test_kernels.py compares the two.
"""

from collections.abc import Iterator
from graphlib import TopologicalSorter
from math import prod
from typing import Any

import loopy
import numpy as np
from firedrake.petsc import PETSc
from loopy.symbolic import SubArrayRef, TypeCast
from pymbolic import primitives, substitute

HEAD = "/* firedrake-cloak */\n#include <math.h>\n#include <stdint.h>\nstatic"
_TYPES = {"float64": "double", "int32": "int32_t", "uint32": "uint32_t", "int64": "int64_t"}
_OPERATORS = {
    primitives.Sum: " + ",
    primitives.Product: " * ",
    primitives.LogicalAnd: " && ",
    primitives.LogicalOr: " || ",
}
_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "asin", "acos", "atan", "atan2")
_AS_IN_C = ("pow", "sqrt", "exp", "log", "erf", *_TRIGONOMETRIC)
_FUNCTIONS = {name: name for name in _AS_IN_C} | {"abs": "fabs", "min": "fmin", "max": "fmax"}
# Declared here, as reading PETSc's headers takes the compiler longer than most kernels do.
_INSERTIONS = ("MatSetValuesLocal", "MatSetValuesBlockedLocal")
_MODES = {"ADD_VALUES": PETSc.InsertMode.ADD_VALUES}


def cell_kernel(domains: Any, statements: Any, variables: Any, name: str, preambles: Any) -> str:
    """From what the form compiler would hand to loopy. Its statements are in order already."""
    _require(not preambles)
    return "\n".join([HEAD, *_Printer(name, variables, statements, domains, {}).lines()])


def as_c(local: str | loopy.LoopKernel, name: str, loop: Any) -> str:
    """A whole source file, from the kernel of one cell and the loop that calls it by its `name`."""
    _require(isinstance(local, str) or not local.preambles)
    index = _known(_TYPES, np.dtype(PETSc.IntType).name)
    inserted = f"void *, {index}, {index} *, {index}, {index} *, double *, int"
    return "\n".join(
        [
            *([local] if isinstance(local, str) else [HEAD, *_lines(local, {})]),
            *(f"int {each}({inserted});" for each in _INSERTIONS),
            *_lines(loop.default_entrypoint, {name: loop.callables_table[name].parameters}),
        ]
    )


def _lines(kernel: loopy.LoopKernel, calls: dict[str, Any]) -> Iterator[str]:
    order = TopologicalSorter({x.id: sorted(x.depends_on) for x in kernel.instructions})
    statements = [kernel.id_to_insn[each] for each in order.static_order()]
    variables = [*kernel.args, *kernel.temporary_variables.values()]
    return _Printer(kernel.name, variables, statements, kernel.domains, calls).lines()


def _require(condition: object) -> None:
    if not condition:
        raise NotImplementedError


def _known(table: dict[Any, Any], key: Any) -> Any:
    _require(key in table)
    return table[key]


def _type(variable: Any) -> str:
    if getattr(variable.dtype, "name", None) == "Mat":
        return "void *"
    _require(isinstance(variable.dtype, loopy.types.NumpyType))
    return str(_known(_TYPES, variable.dtype.numpy_dtype.name))


def _strides(variable: Any) -> list[Any]:
    if variable.dim_tags is None:
        return [prod(variable.shape[n + 1 :]) for n in range(len(variable.shape))]
    return [axis.stride for axis in variable.dim_tags]


def _number(value: Any) -> str:
    if isinstance(value, int | np.integer):
        return f"({int(value)})"
    _require(isinstance(value, float) and np.isfinite(value))
    return f"({float(value)!r})"


class _Printer:
    """`calls` has the arguments, in order, of each function of ours that the kernel calls."""

    def __init__(
        self, name: str, variables: Any, statements: Any, domains: Any, calls: dict[str, Any]
    ) -> None:
        self._name, self._calls = name, calls
        self._variables = {each.name: each for each in variables}
        self._domains = {name: each for each in domains for name in each.get_var_dict()}
        others = (x for x in variables if not isinstance(x, loopy.ArrayArg))
        scalars = (x.name for x in others if isinstance(x, loopy.ValueArg) or not x.shape)
        self._scalars = {*self._domains, *scalars}
        # The form compiler ends with an empty statement, which only names the arguments.
        self._statements = [each for each in statements if getattr(each, "code", None) != ""]
        # Of two loops, the outer ends later; or, if they end together, it was declared first.
        ends = {name: n for n, each in enumerate(self._statements) for name in each.within_inames}
        self._depths = {name: (-ends.get(name, 0), n) for n, name in enumerate(self._domains)}

    def lines(self) -> Iterator[str]:
        own = {n: x for n, x in self._variables.items() if isinstance(x, loopy.TemporaryVariable)}
        arguments = (
            f"{_type(each)} {'*__restrict__ ' * isinstance(each, loopy.ArrayArg)}{name}"
            for name, each in self._variables.items()
            if name not in own
        )
        yield f"void {self._name}({', '.join(arguments)}) {{"
        yield from map(self._declaration, own.values())
        yield from self._body()
        yield "}"

    def _declaration(self, variable: Any) -> str:
        text = f"{_type(variable)} {variable.name}"
        text += f"[{prod(variable.shape)}]" if variable.shape else ""
        if variable.initializer is None:
            return f"{text};"
        values = ", ".join(map(_number, variable.initializer.ravel().tolist()))
        return f"static const {text} = {{{values}}};"

    def _body(self) -> Iterator[str]:
        # For each open loop, the statement that opened it.
        inside: dict[str, str] = {}
        places: dict[str, dict[str, str]] = {}
        for statement in self._statements:
            nest = sorted(statement.within_inames, key=self._depths.__getitem__)
            while list(inside) != nest[: len(inside)]:
                inside.popitem()
                yield "}"
            for name in nest[len(inside) :]:
                inside[name] = statement.id
                first, end = self._range(name)
                yield f"for (int64_t {name} = {first}; {name} < {end}; ++{name}) {{"
            places[statement.id] = dict(inside)
            # A statement must be in the same pass of a loop as those that it depends on.
            for before in statement.depends_on:
                loops = _known(places, before)
                _require(all(inside.get(name, opener) == opener for name, opener in loops.items()))
            yield self._statement(statement)
        yield "}" * len(inside)

    def _range(self, name: str) -> tuple[str, str]:
        domain = self._domains[name]
        domain = domain.to_set() if hasattr(domain, "to_set") else domain
        if str(domain) == f"[end, start] -> {{ [{name}] : start <= {name} < end }}":
            return "start", "end"
        _require(list(domain.get_var_dict()) == [name] and domain.is_box())
        return str(domain.dim_min_val(0)), str(domain.dim_max_val(0) + 1)

    def _statement(self, statement: Any) -> str:
        _require(not statement.predicates)
        if isinstance(statement, loopy.Assignment):
            return f"{self._text(statement.assignee)} = {self._text(statement.expression)};"
        _require(isinstance(statement, loopy.CallInstruction))
        call = statement.expression
        name = call.function.name
        arguments = call.parameters if name in _INSERTIONS else _known(self._calls, name)
        return f"{name}({', '.join(map(self._text, arguments))});"

    def _text(self, node: Any) -> str:
        text = self._text
        match node:
            case SubArrayRef():
                first = {each.name: int(self._range(each.name)[0]) for each in node.swept_inames}
                return f"&{text(substitute(node.subscript, first))}"
            case primitives.Subscript():
                variable = _known(self._variables, getattr(node.aggregate, "name", None))
                _require(len(node.index_tuple) == len(strides := _strides(variable)))
                pairs = zip(node.index_tuple, strides, strict=True)
                place = " + ".join(f"{text(i)} * {_number(stride)}" for i, stride in pairs)
                return f"{variable.name}[{place}]" if place else text(node.aggregate)
            case primitives.Variable():
                return node.name if node.name in self._scalars else text(_known(_MODES, node.name))
            case TypeCast():
                return f"(({_known(_TYPES, node.type.numpy_dtype.name)}) {text(node.child)})"
            case primitives.Quotient():
                return f"((double) {text(node.numerator)} / {text(node.denominator)})"
            case primitives.Call():
                name = _known(_FUNCTIONS, getattr(node.function, "name", None))
                return f"{name}({', '.join(map(text, node.parameters))})"
            case primitives.Comparison():
                return f"({text(node.left)} {node.operator} {text(node.right)})"
            case primitives.If():
                return f"({text(node.condition)} ? {text(node.then)} : {text(node.else_)})"
            case primitives.LogicalNot():
                return f"(!{text(node.child)})"
            case _ if type(node) in _OPERATORS:
                return f"({_OPERATORS[type(node)].join(map(text, node.children))})"
        return _number(node)
