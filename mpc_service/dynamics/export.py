"""From CasADi expressions to the text of a spec's equations. Compiling the text gives the same operations back."""

from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import count
from math import isfinite
from typing import Any, NamedTuple

import casadi as ca

from mpc_service.dynamics.equations import Equations, Expression, Point
from mpc_service.errors import InputError
from mpc_service.spec import limits
from mpc_service.spec.expressions import BINDING, FUNCTIONS, NOT, SIGN, written

_ATOM = max(BINDING.values()) + 1
_LINE = 100  # a longer part gets a name, which also keeps it within the limit on depth
_CALLS = {getattr(ca, f"OP_{name.upper()}", None): name for name in FUNCTIONS}
_CALLS |= {ca.OP_FABS: "abs", ca.OP_FMIN: "min", ca.OP_FMAX: "max", ca.OP_IF_ELSE_ZERO: "if_else"}
_INFIX = {
    ca.OP_ADD: "+", ca.OP_SUB: "-", ca.OP_MUL: "*", ca.OP_DIV: "/", ca.OP_POW: "^", ca.OP_CONSTPOW: "^",
    ca.OP_LT: "<", ca.OP_LE: "<=", ca.OP_EQ: "==", ca.OP_NE: "!=", ca.OP_AND: "and", ca.OP_OR: "or",
}  # fmt: skip


class _Text(NamedTuple):
    text: str
    binding: int = _ATOM
    """How tightly its outermost operator binds."""

    def bracketed_below(self, binding: int) -> str:
        return f"({self.text})" if self.binding < binding else self.text


class _Node(NamedTuple):
    operation: int
    operands: tuple[int, ...]
    """By their places in the list of nodes."""
    leaf: _Text | None = None


def model_document(equations: Equations, guess: Point, parameters: list[str]) -> dict[str, Any]:
    """The `model` section for these equations. `parameters` are those of its disturbances that are constants."""
    drivers = [*equations.inputs, *equations.disturbances]
    taken = {*drivers, *equations.outputs}
    states = list(_names(equations.states, "x", equations.outputs, taken))
    algebraic = list(_names(equations.algebraic, "z", equations.outputs, taken)) if len(guess.algebraic) else []
    nodes, roots = _graph(_expanded(equations.function), [states, algebraic, drivers])
    terms, (derivatives, residuals, outputs) = _written_out(nodes, roots, taken)
    return {
        "kind": "equations",
        "parameters": {name: guess.values[name] for name in parameters},
        "let": terms,
        "states": [
            {"name": name, "nominal": nominal, "derivative": text}
            for name, nominal, text in zip(states, guess.states, derivatives, strict=True)
        ],
        "algebraic": [
            {"name": name, "nominal": nominal, "residual": text}
            for name, nominal, text in zip(algebraic, guess.algebraic, residuals, strict=True)
        ],
        "outputs": dict(zip(equations.outputs, outputs, strict=True)),
    }


def _names(column: Expression, fallback: str, outputs: Mapping[str, Expression], taken: set[str]) -> Iterator[str]:
    """The symbols' own names, made unique. A symbol may share its name only with the output that it is."""
    symbols = column.primitives() if isinstance(column, ca.MX) else ca.vertsplit(column)
    for symbol in symbols:
        own = symbol.name().strip()[: limits.NAME_LENGTH - 20]
        own = own if own and own.isprintable() else fallback
        if own in outputs and ca.is_equal(outputs[own], symbol):
            yield own
            continue
        for stem in [own] if symbol.numel() == 1 else [f"{own}_{i}" for i in range(symbol.numel())]:
            name = next(each for i in count(1) if (each := stem if i == 1 else f"{stem}_{i}") not in taken)
            taken.add(name)
            yield name


def _expanded(function: ca.Function) -> ca.Function:
    try:
        function = function if function.is_a("SXFunction") else function.expand()
    except RuntimeError:
        raise _unwritable("a part that CasADi cannot expand into scalar operations") from None
    if function.n_instructions() > 3 * limits.OPERATIONS:  # numbers, arguments and results are instructions too
        raise InputError(f"derivatives: the equations have more than the limit of {limits.OPERATIONS} operations")
    return function


def _graph(function: ca.Function, names: list[list[str]]) -> tuple[list[_Node], list[list[int]]]:
    """The function's operations, each after its operands, and the node of each element of each result."""
    nodes: list[_Node] = []
    roots = [[0] * function.nnz_out(i) for i in range(function.n_out())]
    registers: dict[int, int] = {}
    for k in range(function.n_instructions()):
        operation = function.instruction_id(k)
        read = function.instruction_input(k)
        write = function.instruction_output(k)
        if operation == ca.OP_OUTPUT:
            roots[write[0]][write[1]] = registers[read[0]]
            continue
        if operation == ca.OP_INPUT:
            node = _Node(operation, (), _Text(written(names[read[0]][read[1]])))
        elif operation == ca.OP_CONST:
            node = _Node(operation, (), _number(function.instruction_constant(k)))
        elif operation == ca.OP_CALL:
            raise _unwritable("a call to another function, such as an interpolant")
        else:
            node = _as_choice(_Node(operation, tuple(registers[each] for each in read)), nodes)
        registers[write[0]] = len(nodes)
        nodes.append(node)
    return nodes, roots


def _as_choice(node: _Node, nodes: list[_Node]) -> _Node:
    """CasADi holds if_else(c, a, b) as the sum of if_else_zero(c, a) and if_else_zero(not c, b)."""
    parts = [nodes[each] for each in node.operands]
    if node.operation == ca.OP_ADD and all(each.operation == ca.OP_IF_ELSE_ZERO for each in parts):
        first, second = (each.operands for each in parts)
        if len(first) == len(second) == 2 and nodes[second[0]] == _Node(ca.OP_NOT, first[:1]):
            return _Node(ca.OP_IF_ELSE_ZERO, (*first, second[1]))
    return node


def _written_out(nodes: list[_Node], roots: list[list[int]], taken: set[str]) -> tuple[dict[str, str], list[list[str]]]:
    """A named term for each node that is used twice or is long, and the text of each root."""
    uses = Counter(index for group in roots for index in group)
    results = set(uses)
    for index in reversed(range(len(nodes))):
        if uses[index]:
            uses.update(nodes[index].operands)
    free_names = (name for i in count(1) if (name := f"term_{i}") not in taken)
    terms: dict[str, str] = {}
    texts: dict[int, _Text] = {}
    for index in sorted(uses):
        node = nodes[index]
        text = node.leaf or _operation(node.operation, [texts[each] for each in node.operands])
        if not node.leaf and (uses[index] > 1 or (len(text.text) > _LINE and index not in results)):
            terms[name := next(free_names)] = text.text
            text = _Text(name)
        texts[index] = text
    return terms, [[texts[index].text for index in group] for group in roots]


def _operation(operation: int, operands: list[_Text]) -> _Text:
    first = operands[0]
    if operation in _CALLS:
        arguments = [each.text for each in operands] + ["0"] * (FUNCTIONS[_CALLS[operation]][0] - len(operands))
        return _Text(f"{_CALLS[operation]}({', '.join(arguments)})")
    if operation in _INFIX:
        return _joined(first, _INFIX[operation], operands[1])
    match operation:
        case ca.OP_SQ:
            return _joined(first, "^", _Text("2"))
        case ca.OP_TWICE:
            return _joined(_Text("2"), "*", first)
        case ca.OP_INV:
            return _joined(_Text("1"), "/", first)
        case ca.OP_NEG:
            return _Text(f"-{first.bracketed_below(SIGN + 1)}", SIGN)
        case ca.OP_NOT:
            return _Text(f"not {first.bracketed_below(_ATOM)}", NOT)
    name = next(name for name in dir(ca) if name.startswith("OP_") and getattr(ca, name) == operation)
    raise _unwritable(f"the operation {name.removeprefix('OP_').lower()}")


def _joined(left: _Text, operator: str, right: _Text) -> _Text:
    """With the brackets that keep the order of the operations, on which the rounding depends."""
    binding = BINDING[operator]
    chains = operator in ("+", "-", "*", "/", "and", "or")
    sign = operator if operator == "^" else f" {operator} "
    return _Text(f"{left.bracketed_below(binding + (not chains))}{sign}{right.bracketed_below(binding + 1)}", binding)


def _number(value: float) -> _Text:
    if not isfinite(value):
        raise _unwritable(f"the number {value}")
    text = repr(value).removesuffix(".0")
    return _Text(text, SIGN if text.startswith("-") else _ATOM)


def _unwritable(what: str) -> InputError:
    return InputError(f"linearise: the equations hold {what}, which a spec cannot; write it another way, or linearise")
