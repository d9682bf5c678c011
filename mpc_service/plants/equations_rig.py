"""A spec's equations as a plant."""

from collections.abc import Mapping
from dataclasses import replace

import casadi as ca
import numpy as np

from mpc_service.dynamics.compile import compile_model
from mpc_service.dynamics.equations import Equations, Point, steady_state
from mpc_service.errors import InputError
from mpc_service.plants.equation_plant import EquationPlant
from mpc_service.plants.linear import linear_rig
from mpc_service.plants.rig import Rig
from mpc_service.spec.equations import EquationsModel
from mpc_service.spec.schema import Spec


def equations_rig(spec: Spec) -> Rig:
    """The equations of `spec`, integrated by CVODES or IDAS and so independently of any controller's sampling.

    The plant starts at rest under the nominal inputs, or at the states' nominal values if it cannot rest there.
    A scenario's `start` may set any state.
    """
    model = spec.model
    assert isinstance(model, EquationsModel)
    equations = compile_model(spec)
    names = tuple(each.name for each in model.states)
    rest = _at_rest(equations, model, {each.name: each.nominal for each in spec.signals.drivers})
    sizes = replace(rest, states=np.array([each.size for each in model.states]))
    sizes = replace(sizes, algebraic=np.array([each.size for each in model.algebraic]))
    equations = _surviving(equations, model)
    period = spec.sample_time if model.time == "discrete" else None

    def start(given: Mapping[str, float], interval: float) -> EquationPlant:
        states = np.array([given.get(name, value) for name, value in zip(names, rest.states, strict=True)])
        return EquationPlant(equations, replace(rest, states=states), sizes=sizes, period=period)

    rig = replace(linear_rig(spec), start=start, settings=names)
    return rig if period else replace(rig, substeps=Rig.substeps)


def _surviving(equations: Equations, model: EquationsModel) -> Equations:
    """Where a derivative has no value, as in a tank that runs empty, it is taken just inside the states' bounds."""
    low, high = np.array([each.bounds for each in model.states]).T
    if np.isinf([low, high]).all():
        return equations
    x = equations.states
    rates = equations.derivatives
    margin = 1e-12 * np.array([each.size for each in model.states])
    inside = ca.substitute(rates, x, ca.fmin(ca.fmax(x, low + margin), high - margin))
    return replace(equations, derivatives=ca.if_else(ca.fabs(rates) < np.inf, rates, inside))


def _at_rest(equations: Equations, model: EquationsModel, values: Mapping[str, float]) -> Point:
    states, algebraic = (np.array([each.nominal for each in group]) for group in (model.states, model.algebraic))
    if model.time == "discrete":
        equations = replace(equations, derivatives=equations.derivatives - equations.states)
    try:
        return steady_state(equations, values, states, algebraic)
    except InputError:
        return Point(states, values, algebraic)
