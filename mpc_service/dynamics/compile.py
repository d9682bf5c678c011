"""From the equations in a spec to CasADi expressions."""

import operator
from collections.abc import Callable

import casadi as ca

from mpc_service.dynamics.equations import Equations, Expression
from mpc_service.spec.equations import EquationsModel
from mpc_service.spec.expressions import FUNCTIONS, OPERATORS, Step, evaluate
from mpc_service.spec.schema import Spec

_CASADI_NAMES = {"abs": "fabs", "min": "fmin", "max": "fmax"}
_OPERATIONS: dict[str, Callable[..., Expression]] = {
    **OPERATORS,
    **{name: getattr(ca, _CASADI_NAMES.get(name, name)) for name in FUNCTIONS},
    **{"^": operator.pow, "and": ca.logic_and, "or": ca.logic_or, "not": ca.logic_not},
}


def compile_model(spec: Spec) -> Equations:
    """The spec's equations in SX, in absolute values, with the parameters put in and the signals in the spec's order.

    For a discrete model, `derivatives` holds the next state.
    """
    model = spec.model
    assert isinstance(model, EquationsModel)
    states, algebraic, inputs, disturbances = (
        {each.name: ca.SX.sym(each.name) for each in group}
        for group in (model.states, model.algebraic, spec.inputs, spec.disturbances)
    )
    known = {name: ca.SX(value) for name, value in model.constants.items()} | states | algebraic | inputs | disturbances

    def operand(step: Step) -> Expression:
        return known[step.what] if isinstance(step.what, str) else ca.SX(step.what)

    results: dict[str, dict[str, Expression]] = {"let": known, "states": {}, "algebraic": {}, "outputs": {}}
    for formula in model.formulas(spec.signals):
        results[formula.group][formula.name] = evaluate(formula.steps, operand, _apply)
    return Equations(
        states=ca.vertcat(*states.values()),
        derivatives=ca.vertcat(*results["states"].values()),
        inputs=inputs,
        outputs=results["outputs"],
        disturbances=disturbances,
        algebraic=ca.vertcat(*algebraic.values()) if algebraic else None,
        residuals=ca.vertcat(*results["algebraic"].values()) if algebraic else None,
    )


def _apply(step: Step, arguments: list[Expression]) -> Expression:
    return _OPERATIONS[str(step.what)](*arguments)
