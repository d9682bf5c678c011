"""Multiple shooting: the nonlinear prediction, linearised along a whole trajectory and condensed."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from mpc_service.dynamics.model import DomainError
from mpc_service.dynamics.nonlinear import NonlinearModel
from mpc_service.dynamics.system import Array
from mpc_service.errors import SpecError
from mpc_service.kernels.library import call, spans
from mpc_service.solvers import deadline
from mpc_service.spec import limits
from mpc_service.spec.controllers import Mpc

PAST = 1e-3
"""How far a state must be beyond a bound to count as past it, in its size."""
_DIFFERENCE = 1e-6


class InitialCondition(NamedTuple):
    """What a prediction starts from, in scaled signals."""

    state: Array
    applied: Array
    loads: Array
    """The drivers at samples 0..P with the inputs at 0: the measured and the estimated disturbances."""
    offsets: Array
    """What the estimated disturbances add to the outputs."""


class Iterate(NamedTuple):
    """A guess at the whole trajectory. Its states need not yet obey the model."""

    inputs: Array
    """At samples 0..P-1, a row each."""
    nodes: Array
    """The integrator's nodes in each interval."""

    def towards(self, other: "Iterate", share: float) -> "Iterate":
        """The point at this share of the way to `other`."""
        return Iterate(*(own + share * (far - own) for own, far in zip(self, other, strict=True)))


class Condensed(NamedTuple):
    """Most are matrices on (1, Δu), whose first column is the free response and the rest is the dynamic matrix."""

    outputs: Array
    """Y, by sample and then output."""
    states: Array
    """The change from the iterate at the end of each interval."""
    inputs: Array
    """The change from the iterate at each sample."""
    newton: Array
    """The integrator's S for each interval. This one is on (1, the change in its start, the change in the inputs)."""
    at_nodes: Array
    """No matrix: the iterate's own outputs, a row for each sample."""

    def predicted(self, moves: Array | None) -> Array:
        """The outputs for a Δu, or else the iterate's own, with a row for each sample."""
        if moves is None:
            return self.at_nodes
        return np.reshape(self.outputs[:, 0] + self.outputs[:, 1:].dot(moves), self.at_nodes.shape)

    @property
    def defect(self) -> float:
        """How far the iterate is from obeying the model: the sum of each interval's own Newton correction."""
        return float(np.abs(self.newton[:, :, 0]).sum())


class Shooting:
    """One Newton step on every interval's equations at once gives the change at its end,

        δx⁺ = c + A δx + B δu

    where c closes the gap between the iterate and the model. Chaining these from the estimate eliminates the states.
    """

    def __init__(self, plant: NonlinearModel, settings: Mpc) -> None:
        self.plant = plant
        self.bounded = bool(np.isfinite(plant.bounds).any())
        """Whether any state has a bound."""
        self._integrator = plant.integrator
        self._horizon = settings.prediction_horizon
        self._move_at = (np.searchsorted(settings.move_times, range(self._horizon), "right") - 1).astype(np.int32)
        self.__setstate__({})
        self._ends = np.s_[self._integrator.substeps - 1 :: self._integrator.substeps]
        self.shape = (self._horizon * self._integrator.substeps, self._integrator.stages, len(plant.guess))
        """Of an iterate's nodes."""
        (intervals, stages, order) = self.shape
        inputs = len(plant.signals.inputs)
        outputs = len(plant.signals.outputs)
        width = 1 + inputs * len(settings.move_times)
        self._shapes = (
            (self._horizon * outputs, width),
            (intervals, order, width),
            (self._horizon, inputs, width),
            (intervals, stages * order, 1 + order + inputs),
            (self._horizon, outputs),
        )
        self._entries = sum(map(math.prod, self._shapes))
        if self._entries * (branches := 3 ** len(settings.uncertain)) > limits.SHOOTING_ENTRIES:
            raise SpecError(
                f"controller.prediction_horizon: {self._entries * branches} entries (about horizon x the integrator's "
                f"{intervals * stages // self._horizon} nodes x states x (states + QP variables)) is more "
                "than the limit of "
                f"{limits.SHOOTING_ENTRIES}; shorten the horizons, or raise model.integration_tolerance"
            )

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An array's address is that of one process."""
        vars(self).update(state)
        self._move_spans = spans(self._move_at)

    def response(self, initial: InitialCondition, inputs: Array) -> Iterator[Array]:
        """The plant's states at samples 1..P under these inputs. Raises DomainError."""
        state = initial.state
        for drivers in with_inputs(initial.loads[:-1], inputs):
            yield (state := self.plant.next_state(state, drivers).value)

    def simulated(self, initial: InitialCondition, inputs: Array) -> Array:
        """The outputs at samples 1..P under these inputs. Raises DomainError."""
        return self.outputs(initial, self.through(inputs, np.array(list(self.response(initial, inputs)))))[0]

    def through(self, inputs: Array, states: Array) -> Iterate:
        """The iterate with all the nodes of each sample at the state in which that sample ends."""
        return Iterate(inputs, np.repeat(states, self.shape[0] * self.shape[1] // self._horizon, 0).reshape(self.shape))

    def first_guess(self, initial: InitialCondition, inputs: Array) -> Iterate:
        """The plant's response to these inputs as far as it is tame, and from there on a state that stays."""
        states = np.tile(initial.state, (self._horizon, 1))
        if self.plant.modes.radius**self._horizon < 10:
            with suppress(DomainError):
                for i, state in enumerate(self.response(initial, inputs)):
                    states[i:] = state
                    deadline.require_time()
        return self.through(inputs, states)

    def shifted(self, nodes: Array, samples: int) -> Array:
        """The nodes that many samples later. The last state holds."""
        kept = nodes[samples * self._integrator.substeps :]
        shifted = np.empty_like(nodes)
        shifted[: len(kept)] = kept
        shifted[len(kept) :] = nodes[-1, -1]
        return shifted

    def outputs(self, initial: InitialCondition, iterate: Iterate) -> tuple[Array, Array, Array]:
        """The outputs at samples 1..P of an iterate, with their Jacobians. Raises DomainError."""
        drivers = with_inputs(initial.loads[1:], iterate.inputs)
        y, C, D = self.plant.outputs_along(iterate.nodes[self._ends, -1], drivers)
        return y + initial.offsets, C, D

    def condense(self, initial: InitialCondition, iterate: Iterate) -> Condensed:
        """The prediction, linearised at `iterate`. Raises DomainError."""
        found = Condensed(*map(np.empty, self._shapes))
        if not call(
            "mpc_condense",
            self._integrator.spans + self.plant.observation.spans + self._move_spans,
            *initial,
            *iterate,
            *found,
        ):
            raise DomainError
        return found

    def curvature(
        self, initial: InitialCondition, iterate: Iterate, local: Condensed, slopes: Array, end_slope: Array
    ) -> Array:
        """What Gauss-Newton leaves out of the Hessian in Δu: second derivatives, weighed by the cost's slopes.

        `slopes` are in the outputs, a row for each sample, and `end_slope` in the last state. The adjoint

            λ[i] = A[i]' λ[i+1] + C[i]' slopes[i]

        weighs each interval's map. Its second derivatives are differences of its Jacobians. Raises DomainError.
        """
        (inputs, nodes) = iterate
        order = len(initial.state)
        count = len(initial.applied)
        if math.prod(local.newton.shape) * (order + count) > limits.SHOOTING_ENTRIES:
            raise DomainError  # there is no room for it, and Gauss-Newton must do
        nudges = _DIFFERENCE * np.eye(order + count)[:, None]
        drivers = with_inputs(initial.loads[:-1], inputs)
        later = with_inputs(initial.loads[1:], inputs)
        of_states = nudges[..., :order]
        of_drivers = np.pad(nudges[..., order:], ((0, 0), (0, 0), (0, later.shape[1] - count)))

        def stacked(values: Array) -> Array:
            return values.reshape(-1, *values.shape[2:])

        ends = nodes[self._ends, -1]
        observed = np.concatenate(self.plant.outputs_along(ends, later)[1:], axis=2)[..., : order + count]
        nudged = self.plant.outputs_along(stacked(ends + of_states), stacked(later + of_drivers))
        changes = np.concatenate(nudged[1:], axis=2)[..., : order + count].reshape(-1, *observed.shape) - observed
        of_outputs = np.einsum("ky,akyb->kab", slopes, changes)

        maps = local.newton[:, -order:, 1:]
        adjoints = np.zeros((len(nodes), order))
        adjoints[self._ends] = np.einsum("ky,kyx->kx", slopes, observed[..., :order])
        adjoints[-1] += end_slope
        for interval in range(len(nodes) - 1, 0, -1):
            adjoints[interval - 1] += adjoints[interval] @ maps[interval, :, :order]
        starts = np.concatenate((initial.state[None], nodes[:-1, -1]))
        moved = nodes + _DIFFERENCE * np.moveaxis(local.newton[:, :, 1:], 2, 0).reshape(-1, *nodes.shape)
        S = self._integrator.newton(
            stacked(starts + of_states), stacked(moved), stacked(self._per_interval(drivers) + of_drivers), count
        )
        of_maps = np.einsum("kx,akxb->kab", adjoints, S[:, -order:, 1:].reshape(-1, *maps.shape) - maps)

        states = local.states[:, :, 1:]
        moves = local.inputs[:, :, 1:]
        before = np.concatenate((np.concatenate((0 * states[:1], states[:-1])), self._per_interval(moves)), axis=1)
        after = np.concatenate((states[self._ends], moves), axis=1)
        hessian = (
            stacked(before).T @ stacked(of_maps @ before) + stacked(after).T @ stacked(of_outputs @ after)
        ) / _DIFFERENCE
        if not np.isfinite(hessian).all():
            raise DomainError
        return np.asarray((hessian + hessian.T) / 2)

    def expand(self, iterate: Iterate, condensed: Condensed, moves: Array) -> tuple[Iterate, float]:
        """The next iterate, for the QP's Δu, and the largest change in it."""
        end = Iterate(np.empty(iterate.inputs.shape), np.empty(self.shape))
        size = np.empty(1)
        sizes = (0, self._horizon, 0, self._integrator.substeps, 0, self.shape[2])
        call("mpc_expand", sizes, moves, *iterate, condensed.states, condensed.inputs, condensed.newton, *end, size)
        return end, size.item()

    def projected(self, initial: InitialCondition, iterate: Iterate) -> Iterate:
        """With the nodes back on each bound at which the model's rate points inwards; `iterate` itself if none is past.

        No trajectory crosses such a bound (Nagumo's theorem), but a Newton step can, and beyond it the equations may
        have false solutions: S / (K + S) has a pole at S = -K.
        """
        if not (self.bounded and self.plant.settings.time == "continuous"):
            return iterate
        nodes = iterate.nodes
        low, high = self.plant.bounds
        inside = nodes.clip(np.minimum(low, initial.state), np.maximum(high, initial.state))
        past = np.abs(inside - nodes) > PAST
        if not np.count_nonzero(past):
            return iterate
        drivers = self._per_interval(with_inputs(initial.loads[:-1], iterate.inputs)).repeat(self.shape[1], axis=0)
        points = np.hstack([inside.reshape(len(drivers), -1), drivers])
        rates = self.plant.rates_and_outputs(points)[:, : self.shape[2], 0].reshape(self.shape)
        crossing = past & ~(rates * (inside - nodes) >= 0)
        # After a true crossing, the state may be outside with any rate.
        past &= ~np.logical_or.accumulate(crossing.reshape(-1, self.shape[2])).reshape(self.shape)
        return iterate._replace(nodes=np.where(past, inside, nodes)) if past.any() else iterate

    def _per_interval(self, per_sample: Array) -> Array:
        substeps = self._integrator.substeps
        return per_sample if substeps == 1 else np.repeat(per_sample, substeps, axis=0)


def with_inputs(loads: Array, inputs: Array) -> Array:
    """The drivers, for one sample or for a row of each."""
    drivers = loads.copy()
    drivers[..., : inputs.shape[-1]] += inputs
    return drivers
