"""A dry run of a model's equations: it works out what is constant, and counts what the rest will cost."""

import math
from typing import NamedTuple

from mpc_service.errors import suggest
from mpc_service.spec import limits
from mpc_service.spec.base import invalid
from mpc_service.spec.expressions import FUNCTIONS, OPERATORS, ExpressionError, Step, evaluate, written


class _Varying(NamedTuple):
    variables: int
    """A bit for each variable that the value depends on."""


class _Undefined(NamedTuple):
    """A value such as 1/0. It is an error unless a constant condition leaves it out."""

    field: str
    cause: str


class _PowerError(OverflowError):
    """A variable is raised to a power at which it overflows or vanishes almost everywhere."""


_Value = float | _Varying | _Undefined


class Folding:
    """Evaluates expressions with the variables unknown. Raises ExpressionError for an unknown name."""

    def __init__(self, variables: list[str], constants: dict[str, float], outputs: list[str], terms: list[str]) -> None:
        self._variables, self._outputs, self._terms = variables, outputs, terms
        self._values: dict[str, _Value] = {**constants, **{name: _Varying(1 << i) for i, name in enumerate(variables)}}
        self._operations = self._derivatives = 0

    def define(self, name: str, steps: list[Step], field: str, text: str) -> None:
        """Name a term."""
        self._values[name] = self._fold(steps, field, text)

    def variables_in(self, steps: list[Step], field: str, text: str) -> set[str]:
        """The variables on which an expression depends. Refuses one that has no value whatever they are."""
        value = self._fold(steps, field, text)
        if isinstance(value, _Undefined):
            raise invalid(*value)
        bits = value.variables if isinstance(value, _Varying) else 0
        return {name for i, name in enumerate(self._variables) if bits >> i & 1}

    def _fold(self, steps: list[Step], field: str, text: str) -> _Value:
        def apply(step: Step, arguments: list[_Value]) -> _Value:
            try:
                return self._apply(str(step.what), arguments)
            except ZeroDivisionError:
                cause = "division by zero"
            except _PowerError:
                cause = f"too large a power, beyond the limit of {limits.EXPONENT},"
            except OverflowError:
                cause = "too large a result"
            except ValueError:
                numbers = " and ".join(f"{each:g}" for each in arguments)
                cause = f"{step.what} has no real value for {numbers},"
            return _Undefined(field, ExpressionError(cause, step.at).explain(text))

        value = evaluate(steps, self._operand, apply)
        for count, limit, what in (
            (self._operations, limits.OPERATIONS, "operations"),
            (self._derivatives, limits.JACOBIAN_OPERATIONS, "derivatives (one per operation and variable in it)"),
        ):
            if count > limit:
                raise invalid(field, f"with this the equations have more than the limit of {limit} {what}")
        return value

    def _operand(self, step: Step) -> _Value:
        name = step.what
        if not isinstance(name, str):
            return name
        if name in self._values:
            return self._values[name]
        known = [*self._values, *self._terms]
        if name in self._outputs:
            hint = "it is an output, which the equations cannot use; define it under let"
        elif name in FUNCTIONS:
            hint = f"write {name}(...) to call the function"
        elif name in ("t", "time"):
            hint = "for the time, add a state whose derivative is 1, or a measured disturbance"
        elif name[-1:] in "²³":
            hint = "write a power with ^, as in x^2"
        elif name == "e":
            hint = "write exp(x) for e^x"
        elif longer := [each for each in known if each.startswith(name) and written(each) != each]:
            hint = f"did you mean {written(longer[0])}, with the backticks?"
        else:
            hint = suggest(name, known)
        raise ExpressionError(f"unknown name {name[:60]!r}", step.at, hint)

    def _apply(self, operation: str, arguments: list[_Value]) -> _Value:
        self._operations += 1
        if operation == "if_else" and isinstance(arguments[0], float):
            return arguments[1 if arguments[0] else 2]
        variables = 0
        for each in arguments:
            if isinstance(each, _Undefined):
                return each
            if isinstance(each, _Varying):
                variables |= each.variables
        if operation in ("/", "fmod") and arguments[1] == 0:
            raise ZeroDivisionError
        if variables and operation == "^" and isinstance(arguments[1], float) and abs(arguments[1]) > limits.EXPONENT:
            raise _PowerError
        if variables:
            self._derivatives += variables.bit_count()
            return _Varying(variables)
        result = float((OPERATORS.get(operation) or FUNCTIONS[operation][1])(*arguments))
        if not math.isfinite(result):
            raise OverflowError
        return result
