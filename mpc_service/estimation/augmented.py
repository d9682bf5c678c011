"""The plant's model with a state for each unmeasured disturbance, and its steady states."""

from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from mpc_service.dynamics.composed import Composed
from mpc_service.dynamics.line_search import backtrack
from mpc_service.dynamics.model import DomainError, Local, Model
from mpc_service.dynamics.sample import Layout
from mpc_service.dynamics.system import Array, LinearSystem
from mpc_service.estimation.disturbances import DisturbanceState
from mpc_service.spec.equations import State
from mpc_service.spec.signals import Disturbance, bounds

if TYPE_CHECKING:
    from mpc_service.dynamics.nonlinear import NonlinearModel

Mask = NDArray[np.bool_]

_LEAST_SLOPE = 0.01  # of the linear model's: the steps take its slope, and the true one may be so much less


class Reading(NamedTuple):
    """What an estimator needs of a scaled sample."""

    y: Array
    before: Array
    """(u[k-1], d[k-1]), which drove the state to this sample."""
    now: Array
    """(u[k-1], d[k]), which the outputs see."""
    present: Mask
    """The outputs that were measured."""


class AugmentedModel:
    """The model whose state z is the plant's state x followed by the disturbance states w.

        x[k+1] = f(x, v + E w)
        w[k+1] = diag(integrates) w + noise
             y = h(x, v + E w) + F w

    v is the inputs and the measured disturbances. It has a place for the unmeasured ones too, which is ignored:
    those act through E w. So do the loads on the states' rates, which are further drivers of the plant.

    The *point* is z followed by the scaled sample. It is all that the later stages know of the plant, so in a linear
    controller everything is a matrix times the point.
    """

    def __init__(
        self, plant: Model, disturbances: tuple[DisturbanceState, ...], states: tuple[State, ...] = ()
    ) -> None:
        self.plant, self.disturbances = plant, disturbances
        self.states = states
        """What each of x is, if the plant is given by equations. Otherwise its dynamics are linear."""
        self.signals = signals = plant.signals
        self.layout = Layout(signals)
        self.plant_order = plant.system.order
        self.measured = np.array([output.measured for output in signals.outputs])
        self._known = known = np.array([True] * len(signals.inputs) + [each.measured for each in signals.disturbances])
        self._V = V = np.eye(plant.system.B.shape[1], len(known)) * known
        """Takes v to the plant's drivers."""
        self._E, self._F = E, F = _entries(plant, disturbances)
        self._integrates = integrates = np.array([each.integrates for each in disturbances], dtype=float)
        self.seen_at_rest = np.array([True] * self.plant_order + [each.seen_at_rest for each in disturbances])
        """For each of z, whether a steady state says anything about it."""

        linear = plant.system
        modes = plant.modes
        self.system = LinearSystem(*self._transition(linear.A, linear.B), *self._observation(linear.C, linear.D))
        """The linear approximation."""

        # A steady state is given by s = (x_u, v, w), where x_u is the modes that integrate or are unstable.
        self.unstable_order = unstable = modes.unstable.order
        self.steady_drivers = slice(unstable, unstable + len(known))
        """Where v is in s."""
        by_modes, by_drivers = np.hsplit(modes.steady_equations(), [unstable])
        self.steady_equations = np.hstack([by_modes, by_drivers @ V, by_drivers @ E * integrates])
        """Times s, this is zero in a steady state."""
        self.steady_outputs = np.hstack([modes.unstable.C, modes.gain @ V, (modes.gain @ E + F) * integrates])
        """Times s, this gives y."""
        self.steady_states = np.block(
            [
                [modes.unstable_basis, modes.steady_state @ V, modes.steady_state @ E * integrates],
                [np.zeros((len(disturbances), unstable + len(known))), np.diag(integrates)],
            ]
        )
        """Times s, this gives z."""

    @property
    def equations(self) -> "NonlinearModel":
        """The plant, if it has `states`."""
        assert self.states
        return cast("NonlinearModel", self.plant)

    @cached_property
    def _compiled(self) -> tuple[Composed, Composed, Composed]:
        """The plant's equations on (z, v): the next z, the outputs, and all the expressions."""
        plant = self.equations
        order = self.plant_order
        outputs = len(self._F)
        T = linalg.block_diag(np.eye(order), np.hstack([self._E, self._V]))
        around_w = (order, len(self._known))
        return (
            Composed(plant.integrator, T, np.pad(np.diag(self._integrates), ((order, 0), around_w))),
            Composed(plant.observation, T, np.pad(self._F, ((0, 0), around_w))),
            Composed(plant.rates_and_outputs, T, np.zeros((order + outputs, T.shape[1]))),
        )

    def reading(self, scaled: Array) -> Reading:
        """The parts of a scaled sample."""
        layout = self.layout
        y = scaled[self.layout.measurements]
        return Reading(y, scaled[layout.previous_drivers], scaled[layout.drivers], self.measured & ~np.isnan(y))

    def bounds(self) -> Array:
        """The least and the greatest z, as two rows."""
        limits = np.array([[-np.inf], [np.inf]]).repeat(self.system.order, axis=1)
        if self.states:
            limits[:, : self.plant_order] = self.equations.scaled_state(np.array([x.bounds for x in self.states]).T)
        for column, each in enumerate(self.disturbances, self.plant_order):
            if isinstance(signal := each.signal, Disturbance):
                limits[:, column] = (np.array(bounds(signal.min, signal.max)) - signal.nominal) / signal.scale
        return limits

    def acting(self, states: Array, drivers: Array) -> Array:
        """v + E w, for one z or for a row of each."""
        return np.asarray(drivers @ self._V.T + states[..., self.plant_order :] @ self._E.T)

    def is_defined_at(self, state: Array, drivers: Array) -> bool:
        """Whether z is in the domain of the plant's equations."""
        try:
            return not self.states or bool(self._compiled[2](state, drivers))
        except DomainError:
            return False

    def next_state(self, state: Array, drivers: Array) -> Local:
        """z[k+1], with its Jacobians in z and v."""
        if self.states:
            return self._compiled[0](state, drivers)
        A, B = self.system.A, self.system.B
        return Local(A @ state + B @ drivers, A, B)

    def outputs(self, state: Array, drivers: Array) -> Local:
        """y, with its Jacobians in z and v."""
        if self.states:
            return self._compiled[1](state, drivers)
        x, w = state[: self.plant_order], state[self.plant_order :]
        y, C, D = self.plant.outputs(x, self._V.dot(drivers) + self._E.dot(w))
        return Local(y + self._F @ w, *self._observation(C, D))

    def lasting(self, w: Array) -> Array:
        """The disturbance states from the next sample on."""
        return np.asarray(self._integrates * w)

    def loads(self, w: Array) -> tuple[Array, Array, Array]:
        """What the disturbance states add to the drivers now, to the drivers later on, and to the outputs later on."""
        lasting = self.lasting(w)
        return self._E.dot(w), self._E.dot(lasting), self._F.dot(lasting)

    def trajectory(self, states: Array, drivers: Array) -> Local:
        """`next_state` for each row of the states and the drivers."""
        if self.states:
            return self._compiled[0](states, drivers)
        A, B = self.system.A, self.system.B
        return Local(states @ A.T + drivers @ B.T, *(_for_each(states, each) for each in (A, B)))

    def outputs_along(self, states: Array, drivers: Array) -> Local:
        """`outputs` for each row of the states and the drivers."""
        if self.plant.is_linear:
            C, D = self.system.C, self.system.D
            return Local(states @ C.T + drivers @ D.T, *(_for_each(states, each) for each in (C, D)))
        if self.states:
            return self._compiled[1](states, drivers)
        return Local(*map(np.array, zip(*map(self.outputs, states, drivers), strict=True)))

    def observing(self, other: LinearSystem) -> LinearSystem:
        """`system` with the outputs C x + D (v + E w) of another system on the plant's state."""
        return replace(self.system, C=np.hstack([other.C, other.D @ self._E]), D=other.D * self._known)

    def select(self, part: slice | NDArray[np.intp]) -> Array:
        """The matrix that takes the point to a part of the sample."""
        order = self.system.order
        values = len(self.layout.nominal)
        return np.eye(values, order + values, order)[part]

    def on_point(self, system: LinearSystem) -> Array:
        """The matrix that takes the point to the present outputs, C z + D (u[k-1], d[k]), of a system on z."""
        matrix = system.D @ self.select(self.layout.drivers)
        matrix[:, : system.order] = system.C
        return matrix

    def steady_state(self, drivers: Array, outputs: Array, present: Mask) -> Array:
        """The steady z of the linear approximation, under `drivers`, that best explains the `present` outputs."""
        s = np.zeros(self.steady_outputs.shape[1])
        s[self.steady_drivers] = drivers
        free = np.ones(len(s), dtype=bool)
        free[self.steady_drivers] = False
        free[self.steady_drivers.stop :] = self.seen_at_rest[self.plant_order :]
        equations = np.vstack([self.steady_equations, self.steady_outputs[present]])
        wanted = np.concatenate([np.zeros(self.unstable_order), outputs[present]]) - equations @ s
        s[free] = np.linalg.lstsq(equations[:, free], wanted, rcond=1e-12)[0]
        return np.asarray(self.steady_states @ s)

    def explaining(self, state: Array, drivers: Array, outputs: Array, present: Mask) -> Array:
        """`state`, with its disturbances moved from steady state to steady state until the model gives `outputs`."""

        def trial(start: Array, step: Array, length: float) -> tuple[float, tuple[Array, Array]]:
            difference = outputs - self.outputs(candidate := start + length * step, drivers).value
            return float(np.linalg.norm(difference[present])), (candidate, difference)

        size, (_, difference) = trial(state, state, 0)
        for _ in range(60):
            step = self.steady_state(0 * drivers, difference, present)
            if size < 1e-12 or not (found := backtrack(partial(trial, state, step), size, _LEAST_SLOPE * size)):
                break
            size, (state, difference) = found
        return state

    def _transition(self, A: Array, B: Array) -> tuple[Array, Array]:
        """[[A, B E], [0, diag(integrates)]] and [B; 0]."""
        by_state = np.block([[A, B @ self._E], [np.zeros((len(self._integrates), len(A))), np.diag(self._integrates)]])
        return by_state, np.pad(B @ self._V, ((0, len(self._integrates)), (0, 0)))

    def _observation(self, C: Array, D: Array) -> tuple[Array, Array]:
        """[C, D E + F] and D."""
        return np.concatenate((C, D @ self._E + self._F), axis=-1), D @ self._V


def _entries(plant: Model, disturbances: tuple[DisturbanceState, ...]) -> tuple[Array, Array]:
    """E and F."""
    signals = plant.signals
    columns = plant.system.B.shape[1]
    load = drivers = len(signals.drivers)
    E, F = np.zeros((columns, len(disturbances))), np.zeros((len(signals.outputs), len(disturbances)))
    for place, each in enumerate(disturbances):
        if each.column < drivers:
            E[each.column, place] = 1
        elif each.shift is None:
            F[each.column - drivers, place] = 1
        else:  # other measurements keep their steady values, as they would beside a bias
            E[load, place] = 1
            load = load + 1
            F[:, place] = -(plant.system.C @ each.shift) * [output.measured for output in signals.outputs]
            F[each.column - drivers, place] = 0
    return E, F


def _for_each(rows: Array, matrix: Array) -> Array:
    return np.broadcast_to(matrix, (len(rows), *matrix.shape))
