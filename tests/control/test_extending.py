"""A new estimator or law is its class, its settings and a line that registers it."""

import math
from typing import Annotated, Literal

import numpy as np
import pytest
from pydantic import Field

from mpc_service import Controller, Spec, review
from mpc_service.control.law import Decision, Law
from mpc_service.control.laws import LAWS
from mpc_service.dynamics.memory import shapes
from mpc_service.estimation.augmented import AugmentedModel
from mpc_service.estimation.disturbances import output_biases
from mpc_service.estimation.estimator import Estimator
from mpc_service.estimation.estimators import ESTIMATORS
from mpc_service.spec.base import Positive, Section
from tests.support.specs import Loop, siso


class Settings(Section):
    def check(self, signals, field):
        pass


class ClippedBiasSettings(Settings):
    kind: Literal["clipped_bias"]
    largest_change: Positive


class ClippedBias(Estimator):
    """An output bias that moves only so far in one sample."""

    def __init__(self, spec, plant):
        super().__init__(AugmentedModel(plant, output_biases(spec.signals)))
        self._largest = spec.estimator.largest_change

    def advance(self, memory, sample, scaled):
        model, layout = self.model, self.model.layout
        state = model.next_state(memory[0] if memory else np.zeros(model.system.order), scaled[layout.previous_drivers])
        error = scaled[layout.measurements] - model.outputs(state.value, scaled[layout.drivers]).value
        return (state.value + np.r_[np.zeros(model.plant_order), error.clip(-self._largest, self._largest)],)

    def starting_at(self, state):
        return (state,)

    def fits(self, memory):
        return shapes(memory) == [(self.model.system.order,)]


class RampSettings(Settings):
    kind: Literal["ramp"]
    pace: Positive


class Ramp(Law):
    """Walks to the steady target, and one pace faster at each sample."""

    needs_target = True

    def __init__(self, spec, model):
        self._pace, self._applied = spec.controller.pace, model.layout.applied

    def decide(self, memory, sample, point, target):
        (speed,), (now,) = memory or (np.zeros(1),), sample.values[self._applied]
        speed, distance = speed + self._pace, target.inputs.item() - now
        return Decision((speed,), [now + math.copysign(min(speed.item(), abs(distance)), distance)])

    def adopt(self, old, memory, last):
        return memory if isinstance(old, Ramp) else ()

    def fits(self, memory):
        return shapes(memory) == [(1,)]


@pytest.fixture(autouse=True)
def registered():
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(ESTIMATORS, "clipped_bias", ClippedBias)
        patch.setitem(LAWS, "ramp", Ramp)
        for name, settings in (("estimator", ClippedBiasSettings), ("controller", RampSettings)):
            field = Spec.model_fields[name]
            patch.setattr(field, "annotation", Annotated[field.annotation | settings, Field(discriminator="kind")])
        Spec.model_rebuild(force=True)
        yield
    Spec.model_rebuild(force=True)


ESTIMATOR, LAW = {"kind": "clipped_bias", "largest_change": 0.25}, {"kind": "ramp", "pace": 0.01}


def test_they_step_retune_and_restore():
    loop = Loop(Controller(siso(estimator=ESTIMATOR, controller=LAW)))
    loop.loads = {"y": 1}
    loop.run(3, setpoints={"y": 5})
    loop.controller.retune({"controller.pace": 0.02})
    loop.controller = Controller.restore(loop.controller.snapshot())
    loop.run(2)
    assert loop.course("u") == pytest.approx(np.cumsum([0.01, 0.02, 0.03, 0.05, 0.07]))
    errors = loop.course("y") - [move.estimates["y"] for move in loop.moves]
    assert errors == pytest.approx([0.75, 0.5, 0.25, 0, 0], abs=1e-9)
    assert loop.run(150)["y"] == pytest.approx(5)


@pytest.mark.parametrize("new", [{"estimator": ESTIMATOR}, {"controller": LAW}], ids=["estimator", "law"])
def test_each_works_with_the_built_in_other_and_is_swapped_in_and_out_without_a_bump(new):
    loop = Loop(Controller(siso()))
    first = loop.controller.spec
    loop.loads = {"y": 1}
    loop.run(150, setpoints={"y": 5})
    for change in (new, first):
        loop.controller.retune(change)
        loop.run(5)
    assert loop.course("u")[-11:] == pytest.approx(2, abs=1e-6)


@pytest.mark.parametrize("new", [{"estimator": ESTIMATOR}, {"controller": LAW}], ids=["estimator", "law"])
def test_a_review_says_that_it_cannot_judge_stability_and_checks_the_rest(new):
    found = review(siso(u={"min": 1}, **new))
    assert found.passed
    assert "no linear form" in next(each.message for each in found.findings if each.check == "stability")
    assert "limits" in [each.check for each in found.findings]
