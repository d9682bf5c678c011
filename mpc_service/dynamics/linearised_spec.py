"""From a user's CasADi equations to a spec."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import casadi as ca
from numpy.typing import ArrayLike
from pydantic import model_validator

from mpc_service.dynamics.equations import (
    Equations,
    Expression,
    Point,
    checked_point,
    linearise,
    point_vectors,
    steady_state,
)
from mpc_service.dynamics.export import model_document
from mpc_service.errors import InputError, SpecError, suggest
from mpc_service.spec.base import Section, plain, require_unique
from mpc_service.spec.loading import SpecSource, read_spec
from mpc_service.spec.schema import Spec
from mpc_service.spec.signals import Disturbance, Input, Output, Signal


class _Signals(Section):
    """The part of a spec that says where to linearise. The rest can be checked only once it has a model."""

    inputs: tuple[Input, ...]
    outputs: tuple[Output, ...]
    disturbances: tuple[Disturbance, ...] = ()

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        for group in ("inputs", "outputs", "disturbances"):
            require_unique(group, getattr(self, group), "signal")
        return self


def spec_from_equations(
    spec: SpecSource,
    *,
    signals: Mapping[str, Expression],
    states: Expression | Sequence[Expression],
    derivatives: Expression | Sequence[Expression],
    guess: ArrayLike,
    algebraic: Expression | Sequence[Expression] | None = None,
    residuals: Expression | Sequence[Expression] | None = None,
    algebraic_guess: ArrayLike = (),
    constants: Mapping[str, float] | None = None,
    linearise: bool = True,
) -> Spec:
    """A spec whose model is a CasADi ODE or index-1 DAE, either whole or linearised at rest.

        dx/dt = derivatives(x, z, u, d),   0 = residuals(x, z, u, d),   y = outputs(x, z, u, d)

    The plant rests with each input and disturbance at its `nominal`. Time is in seconds, and the symbols
    are all SX or all MX.

    Args:
        spec: A file, a catalogue name or a dict, which needs no `model`. Its model and the `nominal` of each
            output are replaced in the result.
        signals: By name, the symbol of each input and disturbance and the expression of each output.
            Outputs that the spec does not list are left out.
        states: The symbols x, as a column or a list.
        derivatives: dx/dt, in the same order.
        guess: x near the steady state. It picks among several, and a state that integrates stays at it.
        algebraic: The symbols z of a DAE.
        residuals: What is zero when z is right.
        algebraic_guess: z near the steady state.
        constants: The value of each symbol in `signals` that the spec does not list, such as a parameter.
        linearise: True for a state-space model, by automatic differentiation. False for the model kind `equations`,
            whose states have the names of their symbols and `guess` as their `nominal`, and whose `parameters` are
            the `constants`. That plant need not be able to rest; if it cannot, the outputs keep their `nominal`.

    Raises:
        InputError: The equations do not fit the spec, have no steady state near the guess, or hold something
            that a spec cannot, such as an interpolant.
        SpecError: The spec is invalid.

    Examples:
        >>> level, inflow = ca.SX.sym("level"), ca.SX.sym("inflow")
        >>> tank = spec_from_equations(
        ...     {
        ...         "sample_time": 1,
        ...         "inputs": [{"name": "inflow", "nominal": 2}],
        ...         "outputs": [{"name": "level"}],
        ...         "controller": {"kind": "mpc", "prediction_horizon": 20, "control_horizon": 3},
        ...     },
        ...     signals={"inflow": inflow, "level": level},
        ...     states=level,
        ...     derivatives=inflow - ca.sqrt(level),
        ...     guess=1,
        ... )
        >>> round(tank.outputs[0].nominal, 6), round(tank.model.A[0][0], 6)
        (4.0, -0.25)
    """
    document = plain(read_spec(spec))
    if not isinstance(document, dict):
        raise SpecError(f"spec: must be a mapping of keys to values, got {type(document).__name__}")
    listed = _Signals.from_dict({key: document.get(key) for key in _Signals.model_fields})
    constants = {} if constants is None else constants
    for field, given in (("signals", signals), ("constants", constants)):
        if not isinstance(given, Mapping):
            raise InputError(f"{field}: must be a mapping by name, got {type(given).__name__}")
    values = {each.name: each.nominal for each in (*listed.inputs, *listed.disturbances)}
    for name in constants:
        if name in values:
            raise InputError(f"constants.{name}: the spec lists this signal, so its nominal is its value")

    def pick(group: Sequence[Signal], others: Sequence[str] = ()) -> dict[str, Expression]:
        names = [*(each.name for each in group), *others]
        for name in names:
            if name not in signals:
                raise InputError(f"signals: has no {name!r}; {suggest(name, map(str, signals))}")
        return {name: signals[name] for name in names}

    equations = Equations(
        states=_stacked("states", states),
        derivatives=_stacked("derivatives", derivatives),
        inputs=pick(listed.inputs),
        outputs=pick(listed.outputs),
        disturbances=pick(listed.disturbances, list(constants)),
        algebraic=_stacked("algebraic", algebraic),
        residuals=_stacked("residuals", residuals),
    )
    everything = {**values, **constants}
    rest = None
    try:
        rest = steady_state(equations, everything, guess, algebraic_guess)
    except InputError:
        if linearise:
            raise
    if rest:
        levels = equations.function(*point_vectors(equations, rest))[2].elements()
        at_rest = dict(zip(equations.outputs, levels, strict=True))
        document["outputs"] = [each | {"nominal": at_rest[each["name"]]} for each in document["outputs"]]
    if rest and linearise:
        model = _state_space(equations, rest, len(values))
    else:
        model = model_document(equations, checked_point(equations, everything, guess, algebraic_guess), list(constants))
    return Spec.from_dict(document | {"model": model})


def _state_space(equations: Equations, rest: Point, drivers: int) -> dict[str, Any]:
    """The `model` section, without the columns of the constants."""
    A, B, C, D = linearise(equations, rest)
    B, D = B[:, :drivers], D[:, :drivers]
    return {"kind": "state_space", "time": "continuous", "A": A, "B": B, "C": C, "D": D if D.any() else None}


def _stacked(name: str, value: Any) -> Expression:
    if not isinstance(value, list | tuple):
        return value
    try:
        return ca.vertcat(*value)
    except (NotImplementedError, TypeError, RuntimeError):
        raise InputError(f"{name}: expected CasADi scalars or columns, all SX or all MX") from None
