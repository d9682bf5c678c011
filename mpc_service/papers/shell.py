"""Lee and Lee: two ways to hold a slag layer that has no sensor, and one controller for both disturbances."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mpc_service.experiments.runner import run
from mpc_service.experiments.scores import score
from mpc_service.experiments.trace import Trace
from mpc_service.papers import MakeController, Outcome
from mpc_service.papers.shell_report import (
    COOLANT,
    HHV,
    OURS,
    SLAG,
    SURROGATE,
    UNCONTROLLED,
    Runs,
    render,
    tables,
)
from mpc_service.papers.shell_wall import identifiability, wall_runs
from mpc_service.plants.scenario import Scenario
from mpc_service.plants.shell import linearised, scenarios
from mpc_service.plants.shell.plant import WALL, parameters
from mpc_service.runtime.local import Controller
from mpc_service.spec.loading import load_spec
from mpc_service.spec.patching import patch

HOLDS = 0.15  # of the uncontrolled slag error
NO_OFFSET = 1e-5  # of the flow and of the ratio
CONDUCTANCES = (2e3, 5e3, 10e3)  # W/K
WALLS, WALL_HOURS = CONDUCTANCES, 3  # of the nonlinear controller's runs

_RIG = scenarios.rig()
_TESTS = {
    "hhv-step": (SURROGATE, HHV, COOLANT, OURS),
    "coolant-ramp": (SURROGATE, HHV, COOLANT, OURS),
    "both": (OURS,),
    "noise": (OURS,),
    "sensor-loss": (OURS,),
}


def benchmark(out: Path, make_controller: MakeController) -> Outcome:
    """Run every controller, and write the report and each run's trace."""
    runs: Runs = {name: {} for name in _TESTS}
    for name in ("hhv-step", "coolant-ramp"):
        runs[name][UNCONTROLLED] = _uncontrolled(_RIG.scenarios[name])
    # Together the two disturbances partly cancel, so `both` counts against the larger alone.
    drifts = {name: abs(_slag_error(each[UNCONTROLLED])) for name, each in runs.items() if each}
    for name, controllers in _TESTS.items():
        runs[name] |= {each: run(_RIG, name, make_controller(each)) for each in controllers}
    summaries = {
        name: {each: _summary(trace, drifts.get(name, max(drifts.values()))) for each, trace in traces.items()}
        for name, traces in runs.items()
    }
    results = {
        "runs": summaries,
        "sensitivity": _sensitivity(summaries["coolant-ramp"], make_controller),
        "identifiability": identifiability(),
        "wall": [_estimated_wall(each, make_controller) for each in WALLS],
        "slag_error_with_duty_1_percent_high": _with_biased_duty(make_controller),
    }
    for name, traces in runs.items():
        for controller, trace in traces.items():
            trace.write_csv(out / f"{name}.{controller}.csv")
    (out / "report.html").write_text(render(runs, results), "utf-8")
    return Outcome(results, tables(results), scenarios.NOTE)


def _uncontrolled(scenario: Scenario) -> Trace:
    controller = Controller(SURROGATE)
    controller.set_mode("manual")
    return replace(run(_RIG, scenario, controller), controller=UNCONTROLLED, estimates={})


def _slag_error(trace: Trace) -> float:
    return float(trace.values[SLAG][-1] - trace.setpoints[SLAG][-1])


def _summary(trace: Trace, drift: float) -> dict[str, Any]:
    scores = score(trace)
    share = abs(_slag_error(trace)) / drift
    offset = max(abs(scores.outputs[name].final_error) / trace.start[name] for name in ("gas_flow", "h2_co_ratio"))
    return {
        "slag_share": share,
        "gas_offset": offset,
        "holds": None if trace.scenario.noise else share < HOLDS and offset < NO_OFFSET,
        "slag_rms": float(np.sqrt(np.mean((trace.values[SLAG] - trace.setpoints[SLAG]) ** 2))),
        "scores": scores.to_dict(),
    }


def _with_biased_duty(make_controller: MakeController) -> float:
    """With no disturbance. To the controller, a nominal that is too low is a sensor that reads too high."""
    spec = load_spec(OURS)
    duty = next(each.nominal for each in spec.outputs if each.name == "wall_duty")
    biased = make_controller(patch(spec, {"outputs.wall_duty.nominal": 0.99 * duty}))
    return _slag_error(run(_RIG, {"duration": 6 * scenarios.HOUR}, biased))


def _estimated_wall(conductance: float, make_controller: MakeController) -> dict[str, float]:
    """The slag's share after `coolant-ramp` under shell-nonlinear, which is not told this conductance."""
    scenario = _RIG.scenarios["coolant-ramp"].replace(start={WALL: conductance}, duration=WALL_HOURS * scenarios.HOUR)
    drift = _slag_error(_uncontrolled(scenario))
    traces = wall_runs(scenario, make_controller)
    shares = {name: abs(_slag_error(trace) / drift) for name, trace in traces.items()}
    return {"conductance": conductance, "estimate": float(traces["measured"].estimates[WALL].values[-1])} | shares


def _sensitivity(ramps: dict[str, Any], make_controller: MakeController) -> list[dict[str, float]]:
    """The slag's share after `coolant-ramp` for other values of the assumed bare wall. `ramps` has the shipped one."""
    rows = []
    for conductance in CONDUCTANCES:
        if conductance == parameters()["bare_wall_conductance"]:
            shares = [ramps[name]["slag_share"] for name in (COOLANT, OURS, OURS)]
        else:
            scenario = _RIG.scenarios["coolant-ramp"].replace(start={"bare_wall_conductance": conductance})
            drift = _slag_error(_uncontrolled(scenario))
            right = linearised(OURS, conductance)
            specs = (linearised(COOLANT, conductance), right, right.to_dict() | {"model": load_spec(OURS).model})
            shares = [abs(_slag_error(run(_RIG, scenario, make_controller(spec))) / drift) for spec in specs]
        rows.append({"conductance": conductance} | dict(zip((COOLANT, OURS, "wrong_gains"), shares, strict=True)))
    return rows
