"""The language of a model's equations. Text is read into a list of steps, and nothing in it is ever executed.

expression = operand, or expressions joined by, from the loosest to the tightest,
             or;  and;  not;  < <= > >= == !=;  + -;  * /;  a sign;  ^ or **
operand    = number | name | `any name` | function(expression, ...) | (expression)
"""

import math
import operator
import re
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from mpc_service.errors import suggest
from mpc_service.spec import limits

T = TypeVar("T")

_OF_ONE = "sqrt exp expm1 log log10 log1p sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf floor ceil"
FUNCTIONS: dict[str, tuple[int, Callable[..., float]]] = {
    **{name: (1, getattr(math, name)) for name in _OF_ONE.split()},
    **{name: (2, getattr(math, name)) for name in ("atan2", "hypot", "fmod", "copysign")},
    "abs": (1, abs),
    "sign": (1, lambda x: (x > 0) - (x < 0)),
    "min": (2, min),
    "max": (2, max),
    "if_else": (3, lambda condition, then, otherwise: then if condition else otherwise),
}
"""How many arguments each function takes, and what it does to numbers. min and max also take more."""

OPERATORS: dict[str, Callable[..., float]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": math.pow,
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "==": operator.eq, "!=": operator.ne,
    "and": lambda a, b: bool(a and b), "or": lambda a, b: bool(a or b), "not": operator.not_, "negate": operator.neg,
}  # fmt: skip

OR, AND, NOT, COMPARISON, SUM, PRODUCT, SIGN, POWER = range(1, 9)
BINDING = {"or": OR, "and": AND, "+": SUM, "-": SUM, "*": PRODUCT, "/": PRODUCT, "^": POWER}
BINDING |= dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), COMPARISON)
"""How tightly each operator between two values binds."""

_WORDS = ("and", "or", "not")
# As other tools spell them, and as a word processor leaves them: a minus sign, a times sign and two kinds of dot.
_SPELLINGS = {"**": "^", "\u2212": "-", "\u00d7": "*", "\u00b7": "*", "\u22c5": "*", "&&": "and", "||": "or"}
_OTHER_NAMES = {"ln": "log", "pow": "^", "fabs": "abs", "fmin": "min", "fmax": "max"}
_IDENTIFIER = r"[^\W\d]\w*"
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{_IDENTIFIER})"
    r"|(?P<quoted>`(?:[^`]|``)+`)|(?P<symbol>\*\*|[<>=!]=|&&|\|\||\S)"
)
_HINTS = {
    "=": "write only the right-hand side, and == to compare",
    ",": "write decimals with a point",
    "if": "write if_else(condition, then, otherwise)",
    "?": "write if_else(condition, then, otherwise)",
    "[": "use round brackets, and put a name that has other signs in it between backticks",
    ".": "write exp(x) without a module, and put a name that has other signs in it between backticks",
    "`": "a name between backticks needs one at each end",
    "%": "write fmod(a, b) for a remainder",
}


class ExpressionError(ValueError):
    """A mistake at one place in an expression."""

    def __init__(self, cause: str, at: int, remedy: str = "") -> None:
        super().__init__(cause)
        self.cause, self.at, self.remedy = cause, at, remedy

    def explain(self, text: str) -> str:
        """The cause, with the place and the text around it."""
        start, end = max(0, self.at - 40), self.at + 40
        excerpt = ("..." if start else "") + text[start:end] + ("..." if end < len(text) else "")
        place = f"character {self.at + 1}" if self.at < len(text) else "the end"
        return f"{self.cause} at {place} of {excerpt!r}" + (f"; {self.remedy}" if self.remedy else "")


class Step(NamedTuple):
    """One step of an expression in postfix order."""

    what: float | str
    """A number, a name, or the operator or function that takes the last `arguments` values."""
    arguments: int
    at: int
    """Where it stands in the text."""


def parse(text: str) -> list[Step]:
    """The steps of an expression. Raises ExpressionError."""
    parser = _Parser(text)
    parser.expression(0, 0)
    if parser.token.kind != "end":
        raise parser.unexpected("an operator")
    return parser.steps


def evaluate(steps: list[Step], operand: Callable[[Step], T], apply: Callable[[Step, list[T]], T]) -> T:
    """The value of an expression, given what each number or name is and what each operation does."""
    stack: list[T] = []
    for step in steps:
        if step.arguments:
            stack[-step.arguments :] = [apply(step, stack[-step.arguments :])]
        else:
            stack.append(operand(step))
    return stack[0]


def written(name: str) -> str:
    """A name as an expression spells it: between backticks unless it is a plain word."""
    return name if re.fullmatch(_IDENTIFIER, name) and name not in _WORDS else f"`{name.replace('`', '``')}`"


class _Token(NamedTuple):
    kind: str
    text: str
    at: int


def _token(match: re.Match[str]) -> _Token:
    text = _SPELLINGS.get(match[0], match[0])
    return _Token("symbol" if text in _WORDS else str(match.lastgroup), text, match.start())


class _Parser:
    """Precedence climbing. It recurses only where the text nests, so a long sum costs no depth."""

    def __init__(self, text: str) -> None:
        self._tokens = map(_token, _TOKEN.finditer(text))
        self._end = _Token("end", "", len(text))
        self.token = next(self._tokens, self._end)
        self.steps: list[Step] = []

    def expression(self, tighter_than: int, depth: int) -> None:
        if depth > limits.EXPRESSION_DEPTH:
            cause = f"nested deeper than the limit of {limits.EXPRESSION_DEPTH}"
            raise ExpressionError(cause, self.token.at, "give a part of it a name under let")
        self._operand(tighter_than, depth + 1)
        last = 0
        while (binding := BINDING.get(self.token.text, 0)) > tighter_than:
            token = self._take()
            if binding == last == COMPARISON:
                raise ExpressionError("a second comparison", token.at, "write a < b and b < c")
            self.expression(binding, depth + 1)
            if binding == POWER and self.token.text == "^":  # MATLAB and Python read it differently
                raise ExpressionError("a power of a power", self.token.at, "write (a^b)^c or a^(b^c)")
            self.steps.append(Step(token.text, 2, token.at))
            last = binding

    def unexpected(self, wanted: str) -> ExpressionError:
        kind, text, at = self.token
        if kind == "end":
            return ExpressionError(f"expected {wanted}", at)
        follows_a_value = kind != "symbol" or text == "("
        hint = "write * to multiply, and put a name with spaces in it between backticks" if follows_a_value else ""
        return ExpressionError(f"expected {wanted}, got {text[:40]!r}", at, _HINTS.get(text, hint))

    def _take(self) -> _Token:
        token = self.token
        self.token = next(self._tokens, self._end)
        return token

    def _operand(self, tighter_than: int, depth: int) -> None:
        kind, text, at = self.token
        if kind in ("symbol", "end") and text not in ("(", "+", "-", "not"):
            raise self.unexpected("a number, a name or '('")
        self._take()
        if kind == "number":
            if not math.isfinite(value := float(text)):
                raise ExpressionError("too large a number", at)
            self.steps.append(Step(value, 0, at))
        elif kind == "name" and self.token.text == "(":
            self._call(text, at, depth)
        elif kind != "symbol":
            self.steps.append(Step(text[1:-1].replace("``", "`") if kind == "quoted" else text, 0, at))
        elif text == "(":
            self.expression(0, depth)
            self._close()
        else:
            self.expression(max(tighter_than, NOT if text == "not" else SIGN), depth)
            if text != "+":
                self.steps.append(Step("negate" if text == "-" else text, 1, at))

    def _call(self, name: str, at: int, depth: int) -> None:
        function = _OTHER_NAMES.get(name, name)
        if function not in FUNCTIONS and function != "^":
            hint = _HINTS.get(name) or f"write * to multiply, or else {suggest(name, [*FUNCTIONS, *_OTHER_NAMES])}"
            raise ExpressionError(f"unknown function {name[:40]!r}", at, hint)
        wanted = 2 if function == "^" else FUNCTIONS[function][0]
        given = 0
        while not given or self.token.text == ",":
            self._take()
            self.expression(0, depth)
            given += 1
        self._close()
        any_number = function in ("min", "max")
        if given < wanted or (given > wanted and not any_number):
            takes = f"{wanted}{' or more' if any_number else ''} argument{'s' if wanted > 1 else ''}"
            raise ExpressionError(f"{name} takes {takes}, got {given},", at)
        self.steps += [Step(function, wanted, at)] * (given - wanted + 1)

    def _close(self) -> None:
        if self.token.text != ")":
            raise self.unexpected("an operator or ')'")
        self._take()
