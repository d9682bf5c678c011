"""`mpc_service.simulate`: one closed-loop run from Python, with its scores and its report."""

import json
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpc_service.connectors.external import object_rig
from mpc_service.errors import InputError
from mpc_service.experiments.rigs import load_rig, own_spec
from mpc_service.experiments.runner import ClosedLoop
from mpc_service.experiments.scores import score
from mpc_service.experiments.trace import Trace
from mpc_service.plants.linear import setpoint_steps
from mpc_service.plants.protocol import Plant
from mpc_service.plants.scenario import ScenarioSource, load_scenario
from mpc_service.reports.closed_loop import report, write_results
from mpc_service.runtime.base import BaseController
from mpc_service.runtime.local import Controller
from mpc_service.spec.loading import SpecSource

if TYPE_CHECKING:
    from pandas import DataFrame


class Run:
    """The results of `simulate`."""

    def __init__(self, trace: Trace) -> None:
        self._trace = trace

    @cached_property
    def trace(self) -> "DataFrame":
        """The columns of trace.csv, indexed by `time`."""
        from pandas import DataFrame

        return DataFrame(self._trace.columns()).set_index("time")

    @cached_property
    def scores(self) -> dict[str, Any]:
        """The content of scores.json."""
        return dict(json.loads(json.dumps(score(self._trace).to_dict())))  # lists for tuples, as in the file

    def report(self, *others: "Run") -> str:
        """The report, as a page of HTML.

        Args:
            others: Runs of the same plant and scenario, to draw over this one.
        """
        for other in (each._trace for each in others):
            if (other.values.keys(), other.scenario) != (self._trace.values.keys(), self._trace.scenario):
                raise InputError("others: runs in one report must have the same signals and scenario")
        return report([each._trace for each in (self, *others)])

    def write(self, directory: str | PathLike[str]) -> None:
        """Write report.html, scores.json and trace.csv, as the command does.

        Args:
            directory: It is created if need be. Earlier files of these names are replaced.
        """
        write_results(self._trace, Path(directory))


def simulate(
    plant: Plant | SpecSource,
    controller: BaseController | SpecSource | None = None,
    scenario: ScenarioSource | None = None,
    *,
    speed: float | None = None,
) -> Run:
    """Run a controller against a simulated plant.

    Args:
        plant: An object with the methods of `Plant`, which goes on from where it is. Or what the command takes:
            a built-in plant's name, an FMU or its mapping file, or a spec whose model is the plant.
        controller: A local or remote controller, which goes on from where it is, or a spec from which to make
            one. Default: the plant's own spec.
        scenario: A file, a dict or the name of one of the plant's scenarios. Default: a built-in plant's first,
            or else a step of each setpoint in turn.
        speed: Simulated seconds per second on the clock. By default nothing waits.

    Raises:
        InputError: The plant, the controller and the scenario do not fit together, or the plant ran away.
    """
    if isinstance(plant, type):
        raise InputError(f"plant: must be an object, such as {plant.__name__}(), got the class itself")
    methods = {name: hasattr(plant, name) for name in ("read", "write", "advance")}
    if lacking := any(methods.values()) and [name for name, present in methods.items() if not present]:
        raise InputError(f"plant: {type(plant).__name__} lacks the method {lacking[0]}; see mpc_service.Plant")
    if controller is None and (isinstance(plant, Plant) or (controller := own_spec(plant)) is None):
        raise InputError("controller: is required unless the plant is a spec")
    if not isinstance(controller, BaseController):
        controller = Controller(controller)
    spec = controller.spec
    if isinstance(plant, Plant):
        steps = setpoint_steps(spec)
        chosen = steps if scenario is None else load_scenario(scenario, {steps.name: steps})
        rig = object_rig(plant, spec, chosen.disturbances)
    else:
        rig = load_rig(plant, spec)
        chosen = rig.scenario(scenario)
    return Run(ClosedLoop(rig, chosen, controller).run(speed))
