"""The ranked target on the steady states of a model of equations."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from mpc_service.dynamics.memory import Memory, shapes
from mpc_service.dynamics.model import DomainError
from mpc_service.dynamics.nonlinear import NonlinearModel
from mpc_service.dynamics.sample import Sample
from mpc_service.dynamics.system import Array
from mpc_service.estimation.augmented import AugmentedModel
from mpc_service.spec.controllers import Mpc
from mpc_service.spec.schema import Spec
from mpc_service.targets.goals import Conditions
from mpc_service.targets.least_squares import LeastSquaresTarget
from mpc_service.targets.pacing import share_of_step
from mpc_service.targets.ranked import FAILURES, UNBOUNDED, Optimum, RankedTarget
from mpc_service.targets.search import FARTHEST, Found, Search, Start
from mpc_service.targets.selector import Target

_UNSETTLED = "target: the search for the best steady state has not converged yet"
_NONE = "target: no steady state was found, so there is none, and a target_weight holds its input where it is"


class NonlinearTarget(RankedTarget):
    """Each sample's `Search` starts from the last one's. The memory is that `Start`, and the last target's inputs."""

    def __init__(self, spec: Spec, model: AugmentedModel) -> None:
        super().__init__(spec, LeastSquaresTarget(spec, model))
        assert isinstance(model.plant, NonlinearModel)
        assert isinstance(spec.controller, Mpc)
        signals, self._plant = spec.signals, model.plant
        inputs = tuple(each.model_copy(update={"price": None}) for each in spec.inputs)
        outputs = tuple(each.model_copy(update={"price": None}) for each in spec.outputs)
        self._search = Search(model.plant, signals)
        self._unpriced = Search(model.plant, replace(signals, inputs=inputs, outputs=outputs))
        self._steered_to = any(signals.target_weights) or bool(spec.controller.terminal_cost)

    def select(self, memory: Memory, sample: Sample, point: Array) -> Target:
        try:
            return self._ranked(memory, sample, point, self._unlimited.arguments(sample, point))
        except FAILURES:
            scaled, layout = point[self._order :], self.model.layout
            target = self.target(
                np.concatenate((scaled[layout.applied], scaled[layout.setpoints], point[: self._order]))
            )
            return target._replace(by_name={}, warnings=(_NONE,))

    def fits(self, memory: Memory) -> bool:
        return shapes(memory) == [(self.model.plant_order,), *[(len(self._signals.inputs),)] * 3]

    def _optimum(self, memory: Memory, sample: Sample, point: Array, arguments: Array, paced: bool) -> Optimum:
        model, count, measured = self.model, len(self._signals.inputs), len(self._signals.disturbances)
        w, setpoints = arguments[measured : -len(self._signals.outputs)], arguments[-len(self._signals.outputs) :]
        _, loads, offsets = model.loads(w)
        loads[count:] += arguments[:measured]
        # The search is over the commands, to which the offsets add like loads.
        input_offsets = model.layout.offsets(sample)
        loads[:count] += input_offsets
        applied = point[self._order :][model.layout.applied] - input_offsets
        now = Conditions(
            w[:0], offsets, setpoints, applied, self._outputs_now(point) if self._plant.integrates else offsets
        )
        here = Start(point[: model.plant_order], applied, self._search.usual_radii)

        warnings: tuple[str, ...]
        chosen = best = self._best([Start(*memory[:3]), here] if memory else [here], loads, now, sample, paced)
        warnings = () if best.converged else (_UNSETTLED,)
        if best.goals and best.goals.cost.any() and FARTHEST in np.abs(best.at.inputs).round(6):
            chosen, warnings = self._unpriced.run(here, loads, now, sample), (UNBOUNDED,)
        goals, active, at_extremum = chosen.goals, chosen.active, chosen.at_extremum
        if paced and goals and self._economic:
            last, way = (memory[3] if memory else applied), chosen.at.inputs
            if (share := share_of_step(goals.cost[-count:] * bool(memory), way - last, self._share)) < 1:
                start = chosen.at._replace(radii=here.radii)
                chosen = self._search.run(start, loads, now, sample, near=last + share * (way - last))
        state = np.concatenate((chosen.at.state, [each.integrates for each in model.disturbances] * w))
        if chosen.imbalance > 1e-6 and self._plant.has_steady_state:
            warnings += self._unsteady(state, np.r_[chosen.at.inputs + input_offsets, arguments[:measured]])
        values = np.concatenate((chosen.at.inputs + input_offsets, chosen.outputs, state))
        return Optimum(values, goals, active, warnings, (*best.at, chosen.at.inputs), at_extremum)

    def _best(self, starts: list[Start], loads: Array, now: Conditions, sample: Sample, paced: bool) -> Found:
        """From the first of these starts that leads to a steady state, or else from the operating point."""
        quick = paced and not self._economic
        rough = len(starts) > 1 and not self._steered_to  # it is only reported, and the next sample refines it
        for start in starts:
            with suppress(DomainError):
                return self._search.run(start, loads, now, sample, quick=quick, rough=rough)
        return self._search.run(Start(0 * start.state, 0 * start.inputs, start.radii), loads, now, sample, quick=quick)
