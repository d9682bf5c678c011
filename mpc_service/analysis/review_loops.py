"""The review's checks on the closed loop: stability on each plant, offset and margins."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mpc_service.analysis import review_checks as checks
from mpc_service.analysis.closed_loop import UNSTABLE, ClosedLoop, dead_times, scaled_plant
from mpc_service.analysis.findings import Finding, Margin, Severity
from mpc_service.analysis.frequency import grid
from mpc_service.analysis.loops import regimes
from mpc_service.analysis.margins import Margins
from mpc_service.control.mpc.linear import LinearMpc
from mpc_service.control.stages import Stages
from mpc_service.dynamics.system import LinearSystem, static_system
from mpc_service.spec.controllers import Mpc
from mpc_service.spec.schema import Spec
from mpc_service.targets.ranked import FAILURES

MOST_STATES = 1000
_REMEDIES = {
    "mpc": "run `mpc-service tune`, or lengthen prediction_horizon, set terminal_cost: riccati, or change move_weight",
    "pid": "check the signs and the pairing of the loops, or lower their gains",
    "sliding_mode": "move surface_poles towards 1, or widen boundary_layer",
}
_UNSTABLE_PLANT_REMEDY = "set terminal_cost: riccati, and raise control_horizon towards prediction_horizon"


@dataclass
class Measured:
    """What the checks of one or more loops have measured."""

    figures: dict[str, float] = field(default_factory=dict)
    margins: list[Margins] = field(default_factory=list)
    unstable: bool = False

    def worst_margins(self) -> tuple[dict[str, Margin], float | None]:
        """Of each input, and the disk margin."""
        worst: dict[str, Margin] = {}
        if self.unstable or not self.margins:
            return worst, None
        for each in self.margins:
            worst |= {name: _in_both(margin, worst.get(name, margin)) for name, margin in each.of_inputs().items()}
        return worst, min(float(each.disks().min()) for each in self.margins)


def _in_both(one: Margin, other: Margin) -> Margin:
    gain = max(one.gain[0], other.gain[0]), min(one.gain[1], other.gain[1])
    return Margin(gain, min(one.delay, other.delay), max(one.noise, other.noise))


class LinearLoop(NamedTuple):
    """A controller in one regime, as `Stages.feedback` gives it."""

    label: str
    controller: LinearSystem
    pressed: bool = False


def linear_loops(stages: Stages) -> tuple[list[LinearLoop], list[str]]:
    """The loop with no limit at work, if it has a linear form; those on limits; and what is left out."""
    if (feedback := stages.feedback()) is None:
        return [], []
    loops = [LinearLoop("", feedback)]
    if not (isinstance(stages.spec.controller, Mpc) and stages.estimator):
        return loops, []
    laws: dict[tuple[int, ...], LinearMpc] = {(): stages.law} if isinstance(stages.law, LinearMpc) else {}
    try:
        found, left_out = regimes(stages)
        for each in found[1:]:
            law = static_system(each.law(stages.spec, stages.estimator.model, laws))
            loops.append(LinearLoop(each.label, stages.feedback(law) or feedback, each.pressed))
    except (*FAILURES, ValueError):
        return loops, ["the loop on its limits, which is too badly scaled"]
    return loops, left_out


def stability(stages: Stages, plants: list[tuple[str, Spec]], measured: Measured) -> Iterator[Finding]:
    """Each of the controller's linear loops, on its own model and on the other `plants`."""
    spec = stages.spec
    (loops, left_out) = linear_loops(stages)
    if not loops:
        message = "the controller has no linear form, so its stability and its margins are unknown"
        yield Finding("stability", Severity.NOTE, message, "simulate it")
        return
    if not (spec.model or plants):
        message = "the spec has no model, so its stability and its margins are unknown"
        yield Finding("stability", Severity.NOTE, message, "add a model, or review it against another spec")
        return
    # A controller without a model has its margins on the first of the other plants.
    named = [("", spec), *plants] if spec.model else plants
    systems = [scaled_plant(spec, each) for _, each in named]
    remedy = _REMEDIES.get(spec.controller.kind, "detune it")
    if spec.controller.kind == "mpc" and stages.estimator and stages.estimator.model.plant.modes.radius > UNSTABLE:
        remedy = _UNSTABLE_PLANT_REMEDY
    for label, controller, pressed in loops:
        where = f" {label}" if label else ""
        for place, ((name, plant), system) in enumerate(zip(named, systems, strict=True)):
            loop = ClosedLoop(controller, system)
            measured.figures[f"largest pole{f' on {name}' if name else ''}{where}"] = loop.radius
            if loop.radius > UNSTABLE:
                measured.unstable |= not place
                # The plan presses on a limit only while it is violated, so that loop may cycle and not run away.
                severity = Severity.WARNING if pressed and not name else Severity.ERROR
                message = f"unstable on {name or 'its own model'}{where}: {_growth(loop, spec)}"
                yield (
                    Finding("robustness", severity, message, "detune it, or schedule a design for that model")
                    if name
                    else Finding("stability", severity, message, remedy)
                )
                continue
            if not (name or label):
                yield from checks.offset(spec, loop)
            if not place and controller.order > MOST_STATES:
                left_out.append(f"the margins, since the controller has more than {MOST_STATES} states")
            elif not place:
                ringing = np.abs(np.angle(loop.poles[np.abs(loop.poles) > 0.9]))
                margins = Margins(spec, controller, system, np.union1d(grid(dead_times(plant).max()), ringing))
                measured.margins.append(margins)
                if weaknesses := margins.weaknesses():
                    yield Finding(
                        "margins",
                        Severity.WARNING,
                        f"unstable{where} with {'; or with '.join(weaknesses)}",
                        _calmer(spec),
                    )
    if getattr(spec.controller, "uncertain", None):
        left_out.append("the branches for the uncertain parameters; this is the loop of the nominal one alone")
    if slow := [each.name for each in spec.outputs if (each.interval or 0) > spec.sample_time]:
        left_out.append(f"the waits between the readings of {', '.join(slow)}, which act like further dead time")
    for each in dict.fromkeys(left_out):
        yield Finding("margins", Severity.NOTE, f"not checked: {each}", "simulate it with errors in the plant")


def _calmer(spec: Spec) -> str:
    return (
        "run `mpc-service tune`" if spec.controller.kind == "mpc" else _REMEDIES.get(spec.controller.kind, "detune it")
    )


def _growth(loop: ClosedLoop, spec: Spec) -> str:
    doubling = np.log(2) / np.log(loop.radius) * spec.sample_time
    return f"a pole of size {loop.radius:.6g} doubles an error every {doubling:.3g} s"
