"""The quickest of an MPC's tunings that stands the errors, and settles with its limits."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np

from mpc_service.analysis.closed_loop import dead_times, scaled_plant
from mpc_service.analysis.frequency import Loop, plant_response
from mpc_service.dynamics.modes import Modes
from mpc_service.dynamics.system import Array, rounded, scales
from mpc_service.runtime.design import Design
from mpc_service.spec.patching import patch
from mpc_service.spec.schema import Spec
from mpc_service.tuning.candidates import Candidate, Candidates
from mpc_service.tuning.confirm import settles
from mpc_service.tuning.errors import Errors, corners, without_reversals

_SPARE = 1.1  # a further factor on every gain, so that the worst plant is damped and not just stable
_INPUT_NOISE, _OUTPUT_NOISE = 0.05, 0.5  # of an input's scale; of an output's own noise
_ATTEMPTS, _SIMULATED = 6, 4
_LOAD = 0.3  # scales


class Demand(NamedTuple):
    """What a tuning must stand."""

    gain_errors: Array
    """Shares, with a row for each output and a column for each input."""
    delay_error: float
    against: Sequence[Spec]
    noise: Array | None
    """Of each sensor, in its units."""


class Found(NamedTuple):
    """A tuning of one design."""

    changes: dict[str, Any]
    response_time: float
    settled: bool
    own_errors: float
    """The share of the entries' own gain errors that does not reverse the plant."""


class Search:
    """A grid of powers of ten, and then a finer one around the best. Raises SpecError."""

    def __init__(self, spec: Spec, demand: Demand) -> None:
        self._spec, self._demand = spec, demand
        longest = [dead_times(each).max() * each.sample_time / spec.sample_time for each in demand.against]
        longest.append((1 + demand.delay_error) * dead_times(spec).max())
        self.candidates = candidates = Candidates(spec, max(longest), float(np.median(demand.gain_errors)))
        others = [scaled_plant(spec, each) for each in demand.against]
        stable = not Modes(candidates.plant).unstable.order
        self._responses = [
            plant_response(each, candidates.z) for each in others if stable and not Modes(each).unstable.order
        ]
        self._others = others
        self.response_time = cache(self._response_time)
        # Centred on the weight at which a move costs as much as the error that it removes over the horizon.
        steps = candidates.plant.step_response(candidates.plant.observability(spec.lookahead))
        weights = np.array([each.weight or float(each.limited) for each in spec.outputs])
        energies = np.einsum("kyu,y->u", steps.clip(-1e3, 1e3) ** 2, weights) / [
            each.move_weight or 0.1 for each in spec.inputs
        ]
        centre = round(2 * np.log10(max(float(np.median(energies)), 1e-12))) / 2
        pressed = 2 * any(each.pressed for each in candidates.regimes)
        self._grid = [
            Candidate(*each)
            for each in product((centre + np.arange(-4, 3.1 + pressed, 0.5)).tolist(), self._filters(), (False, True))
        ]

    def best(self, share: float = 1.0) -> Found | None:
        """For this share of the gain and dead-time errors. None if no tuning stands them, even in the linear loop."""
        ranked = self._ranked(self._grid)
        if not ranked:
            return None
        demand = self._demand
        reference = self.candidates.loops(ranked[len(ranked) // 2]) or []
        plants = corners(self._spec, self.candidates.plant, share * demand.gain_errors, share * demand.delay_error)
        plants, own_errors = without_reversals(plants, reference)
        # The plan presses on a limit at some samples of its horizon and not at others, which no linear loop shows.
        leading = [each.gain_errors for each in self.candidates.regimes if each.gain_errors is not None]
        at_limits, _ = without_reversals([Errors(1 + share * each, 0 * each) for each in leading], reference)
        found = None
        least_moves = -np.inf

        def robust(candidates: Iterable[Candidate]) -> Iterator[Candidate]:
            return (each for each in candidates if each.moves >= least_moves and self._stands(each, plants))

        for coarse in islice(robust(ranked), _ATTEMPTS):
            candidate = next(robust(self._ranked(_around(coarse))))
            changes = self._changes(candidate)
            time = self.response_time(candidate)
            design = Design(patch(self._spec, changes))
            window = int(np.clip(5 * time / self._spec.sample_time, 40, 500))
            trials = [(each, 0.0) for each in at_limits] + [(each, _LOAD) for each in plants[:_SIMULATED]]
            if all(settles(design, plant, load, window, seed) for seed, (plant, load) in enumerate(trials)):
                return Found(changes, time, True, own_errors)
            # What cycles on its limits is calmed by smaller moves.
            found = found or Found(changes, time, False, own_errors)
            least_moves = candidate.moves + 0.75
        return found

    def quickest_time(self) -> float:
        """The response time of the quickest tuning that is stable on the model itself."""
        return min(map(self.response_time, self._grid))

    def _filters(self) -> list[float]:
        """From a filter that believes its sensors at once, to one that averages thousands of samples."""
        spec = self._spec
        sizes = getattr(self._spec.estimator, "disturbance_sizes", {})
        stated = getattr(spec.estimator, "sensor_noise", {})
        noises = [stated.get(each.name, each.scale) / each.scale for each in spec.outputs if each.measured]
        signals = {each.name: each.scale for each in (*spec.inputs, *spec.outputs, *spec.disturbances)}
        ratio = np.median([size / signals[name] for name, size in sizes.items()] or [1]) / np.median(noises or [1])
        return list((np.arange(-3.5, 1.1, 0.5) - round(2 * np.log10(ratio)) / 2).tolist())

    def _ranked(self, candidates: Iterable[Candidate]) -> list[Candidate]:
        """The quickest first. Of those within a twentieth of each other, the calmest."""
        usable = (each for each in candidates if self.response_time(each) < np.inf)
        return sorted(
            usable,
            key=lambda each: (
                np.round(20 * np.log(self.response_time(each) + 1e-100)),
                each.terminal,
                each.filter - each.moves,
            ),
        )

    def _response_time(self, candidate: Candidate) -> float:
        """Infinite for one that is unstable on the model, or too noisy."""
        loops = self.candidates.loops(candidate)
        return self.candidates.response_time(loops) if loops and self._is_quiet(loops) else np.inf

    def _is_quiet(self, loops: list[Loop]) -> bool:
        if self._demand.noise is None:
            return True
        sensors = self._demand.noise / scales(self._spec.outputs)
        inputs, outputs = self.candidates.noise(loops, sensors)
        held = [each.weight > 0 and each.measured for each in self._spec.outputs]
        return bool(inputs.max() <= _INPUT_NOISE and (outputs <= np.maximum(_OUTPUT_NOISE * sensors, 0.02))[held].all())

    def _stands(self, candidate: Candidate, plants: list[Errors]) -> bool:
        """A plant that fails moves to the front, where it is tried first, and where the simulation finds it."""
        z = self.candidates.z
        P = self.candidates.P
        loops = self.candidates.loops(candidate) or []
        for place, plant in enumerate(plants):
            response = plant.on(z, P) * (_SPARE if plant.gains.mean() > 1 - 1e-9 else 1 / _SPARE)
            if not all(loop.is_stable_on(response) for loop in loops):
                plants.insert(0, plants.pop(place))
                return False
        if not all(loop.is_stable_on(response) for response in self._responses for loop in loops):
            return False
        return all(self.candidates.is_stable_on(candidate, each) for each in self._others)

    def _changes(self, candidate: Candidate) -> dict[str, Any]:
        """With prices or ideals, the target is led no faster than the loop can follow."""
        changes = self.candidates.changes(candidate)
        spec = self._spec
        if any(each.price or getattr(each, "ideal", None) is not None for each in (*spec.inputs, *spec.outputs)):
            own = getattr(spec.controller, "approach_time", None) or 0
            changes["controller.approach_time"] = max(
                own, rounded(max(self.response_time(candidate), spec.sample_time), 2)
            )
        return changes


def _around(candidate: Candidate) -> Iterator[Candidate]:
    for moves, power in product((-0.25, 0, 0.25), (-0.33, -0.17, 0, 0.17, 0.33)):
        yield candidate._replace(moves=candidate.moves + moves, filter=candidate.filter + power)
