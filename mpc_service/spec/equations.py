"""The model kind `equations`: a nonlinear plant in absolute values and seconds."""

import math
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator

from mpc_service.errors import suggest
from mpc_service.spec import limits
from mpc_service.spec.base import (
    SPLIT_AT_A_COMMA,
    Maximum,
    Minimum,
    Name,
    NonNegative,
    Number,
    Positive,
    Section,
    invalid,
)
from mpc_service.spec.expressions import ExpressionError, Step, parse, written
from mpc_service.spec.folding import Folding
from mpc_service.spec.signals import Signals, bounds, require_among, require_inside

_ROUNDING = 1e-12  # a guess this small is a zero that a solver left behind


def _as_text(value: object) -> object:
    if value is None:
        raise invalid("", f"has no expression; {SPLIT_AT_A_COMMA}")
    if isinstance(value, bool | list | dict):
        raise invalid("", "must be an expression or a number; put it in quotes")
    if isinstance(value, int | float) and not abs(value) <= 1e100:
        raise invalid("", "must be an expression, or a finite number of at most 1e100 in size")
    return repr(value) if isinstance(value, int | float) else value


Expression = Annotated[str, Field(min_length=1, max_length=limits.EXPRESSION_LENGTH), BeforeValidator(_as_text)]


class State(Section):
    """A quantity that the plant remembers."""

    name: Name
    """What the equations and the estimates call it."""
    nominal: Number = 0.0
    """The first guess, which need not be steady."""
    derivative: Expression | None = None
    """Its change per second, in continuous time."""
    next: Expression | None = None
    """Its value one sample later, in discrete time."""
    scale: Positive | None = None
    """A typical size. Default: the larger of |nominal| and uncertainty; if that is 0, max - min; or else 1."""
    min: Minimum = None
    """The least value that it can physically have. `moving_horizon` keeps to it. It is no limit for the law."""
    max: Maximum = None
    """The greatest value that it can physically have."""
    noise: NonNegative | None = None
    """Standard deviation of its random change per sample. Default: none, so only the disturbances move it."""
    uncertainty: NonNegative | None = None
    """Standard deviation of the first guess. If no state has one, the plant is taken to start at rest. If any has,
    the estimate starts from the guess, and the default is a tenth of the scale."""

    @model_validator(mode="after")
    def _inside_its_bounds(self) -> Self:
        require_inside(self.nominal, *self.bounds)
        return self

    @property
    def bounds(self) -> tuple[float, float]:
        """min and max, infinite where left out."""
        return bounds(self.min, self.max)

    @property
    def size(self) -> float:
        """`scale`, or its default."""
        low, high = self.bounds
        sizes = (max(abs(self.nominal), self.uncertainty or 0), high - low)
        return self.scale or next((size for size in sizes if _ROUNDING < size < math.inf), 1.0)


class Algebraic(Section):
    """A quantity that an equation fixes at every instant."""

    name: Name
    """What the equations call it."""
    nominal: Number = 0.0
    """The first guess."""
    residual: Expression
    """An expression that is zero when the algebraic variables are right."""
    scale: Positive | None = None
    """A typical size. Default: |nominal|, or 1 if that is 0."""

    @property
    def size(self) -> float:
        """`scale`, or its default."""
        return self.scale or (abs(self.nominal) if abs(self.nominal) > _ROUNDING else 1.0)


class Formula(NamedTuple):
    """One expression of a model, read."""

    group: str
    """let, states, algebraic or outputs."""
    name: str
    field: str
    """Its path within the model."""
    text: str
    steps: list[Step]


class EquationsModel(Section):
    """dx/dt (or the next x) = f(x, z, u, d), 0 = g(x, z, u, d) and y = h(x, z, u, d), in absolute values."""

    kind: Literal["equations"]
    time: Literal["continuous", "discrete"] = "continuous"
    """Continuous time is in seconds. A discrete model steps once per sample."""
    parameters: Annotated[dict[Name, Number], Field(max_length=limits.TERMS)] = Field(default_factory=dict)
    """Named constants, which can be re-tuned."""
    let: Annotated[dict[Name, Expression], Field(max_length=limits.TERMS)] = Field(default_factory=dict)
    """Named terms, in any order."""
    states: Annotated[tuple[State, ...], Field(min_length=1, max_length=limits.EQUATION_STATES)]
    """x."""
    algebraic: Annotated[tuple[Algebraic, ...], Field(max_length=limits.EQUATION_STATES)] = ()
    """z. The residuals must fix them, given the states: the index is 1."""
    outputs: Annotated[dict[Name, Expression], Field(max_length=limits.SIGNALS)] = Field(default_factory=dict)
    """The expression of each output. One that has the name of a state, an algebraic variable or a term needs none."""
    integration_tolerance: Annotated[Number, Field(ge=1e-9, lt=1)] = 1e-3
    """The error that a controller's integrator may make, as a share of an output's response to the largest moves."""

    def check(self, signals: Signals, field: str) -> None:
        """Refuse equations that cannot be read, that do not fit the signals, or that are too large."""
        self._check_names(signals, field)
        own, other = ("derivative", "next") if self.time == "continuous" else ("next", "derivative")
        for state in self.states:
            if getattr(state, other) is not None:
                raise invalid(f"{field}.states.{state.name}.{other}", f"time is {self.time}, so a state has {own}")
            if getattr(state, own) is None:
                raise invalid(f"{field}.states.{state.name}.{own}", "is required")
        if (length := sum(len(text) for *_, text in self._texts(signals))) > limits.EQUATION_TEXT:
            raise invalid(field, f"{length} characters of equations is more than the limit of {limits.EQUATION_TEXT}")
        variables = [each.name for group in (self.states, self.algebraic, signals.drivers) for each in group]
        folding = Folding(variables, self.constants, [each.name for each in signals.outputs], list(self.let))
        in_residuals: set[str] = set()
        for formula in self.formulas(signals, field):
            try:
                if formula.group == "let":
                    folding.define(formula.name, formula.steps, formula.field, formula.text)
                    continue
                used = folding.variables_in(formula.steps, formula.field, formula.text)
            except ExpressionError as error:
                raise invalid(formula.field, error.explain(formula.text)) from None
            if formula.group == "algebraic":
                in_residuals |= used
        for each in self.algebraic:
            if each.name not in in_residuals:
                cause = "no residual depends on it, so nothing fixes it; the equations must have index 1"
                raise invalid(f"{field}.algebraic.{each.name}", cause)

    @property
    def constants(self) -> dict[str, float]:
        """The parameters, and pi. Anything else that is named pi takes its place."""
        return {"pi": math.pi} | self.parameters

    def formulas(self, signals: Signals, field: str = "model") -> list[Formula]:
        """The terms, each after those that it uses; then the states', the residuals and the outputs, in order."""
        formulas = []
        for group, name, path, text in self._texts(signals):
            try:
                formulas.append(Formula(group, name, f"{field}.{path}", text, parse(text)))
            except ExpressionError as error:
                raise invalid(f"{field}.{path}", error.explain(text)) from None
        terms = {each.name: each for each in formulas[: len(self.let)]}
        uses = {
            name: [str(step.what) for step in term.steps if not step.arguments and step.what in terms]
            for name, term in terms.items()
        }
        try:
            return [terms[name] for name in TopologicalSorter(uses).static_order()] + formulas[len(terms) :]
        except CycleError as error:
            cycle = error.args[1][::-1]
            shown = " -> ".join(cycle if len(cycle) < 10 else [*cycle[:8], "...", cycle[-1]])
            cause = f"depends on itself: {shown}; make one of these an algebraic variable"
            raise invalid(terms[cycle[0]].field, cause) from None

    def _texts(self, signals: Signals) -> Iterator[tuple[str, str, str, str]]:
        for name, text in self.let.items():
            yield "let", name, f"let.{name}", text
        key = "derivative" if self.time == "continuous" else "next"
        for state in self.states:
            yield "states", state.name, f"states.{state.name}.{key}", getattr(state, key)
        for each in self.algebraic:
            yield "algebraic", each.name, f"algebraic.{each.name}.residual", each.residual
        for name in (output.name for output in signals.outputs):
            yield "outputs", name, f"outputs.{name}", self.outputs.get(name, written(name))

    def _check_names(self, signals: Signals, field: str) -> None:
        taken = {each.name: "an input" for each in signals.inputs}
        taken |= {each.name: "a disturbance" for each in signals.disturbances}
        for group, noun, names in (
            ("parameters", "a parameter", list(self.parameters)),
            ("states", "a state", [each.name for each in self.states]),
            ("algebraic", "an algebraic variable", [each.name for each in self.algebraic]),
            ("let", "a term", list(self.let)),
        ):
            for name in names:
                if name in taken:
                    raise invalid(f"{field}.{group}.{name}", f"{taken[name]} has this name already")
                taken[name] = noun
        for name in self.outputs:
            require_among(f"{field}.outputs.{name}", name, signals.outputs, "output")
        for name in (output.name for output in signals.outputs):
            if name not in taken and name not in self.outputs:
                raise invalid(f"{field}.outputs.{name}", f"is required; give its expression ({suggest(name, taken)})")
            if name in taken and self.outputs.get(name, name).strip() not in (name, written(name)):
                cause = f"{taken[name]} has this name too, so the output must be just that; rename one of them"
                raise invalid(f"{field}.outputs.{name}", cause)
