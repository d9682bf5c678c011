"""What the docs and examples of 0.1.0 import or run, beyond `mpc_service.__all__`. Users have copied it."""

import inspect
import runpy
import sys
from importlib import import_module
from importlib.util import find_spec

import pytest

from mpc_service import Controller
from tests.support.specs import ROOT

SIGNATURES = {
    "plants.alstom.alstom_plant": "load, parameters=None, max_step=0.05",
    "plants.alstom.at_rest": "load, parameters=None",
    "plants.alstom.linear_model": "load",
    "plants.alstom.operating_point": "load",
    "experiments.distributed.parts.split": "central, parts, start, decentralised=False",
    "experiments.distributed.team.Team": "spec, members, link, seed=0",
    "experiments.runner.run": "rig, scenario, controller",
    "experiments.scores.score": "trace",
    "experiments.study.shares": "rig, spec, scores",
    "spec.patching.patch": "spec, changes",
    "spec.patching.value_at": "document, path",
}


@pytest.mark.parametrize("path", SIGNATURES)
def test_a_documented_import_takes_the_released_arguments(path):
    module, _, name = path.rpartition(".")
    parameters = list(inspect.signature(getattr(import_module(f"mpc_service.{module}"), name)).parameters.values())
    released = SIGNATURES[path].split(", ")
    kept, added = parameters[: len(released)], parameters[len(released) :]
    assert [str(each.replace(annotation=each.empty)) for each in kept] == released
    assert all(each.kind == each.POSITIONAL_OR_KEYWORD for each in kept)
    assert all(each.default is not each.empty for each in added)


def test_the_parts_of_the_released_tuner_still_fit_together():
    from mpc_service.experiments.distributed.document import Experiment, Link
    from mpc_service.experiments.distributed.parts import split
    from mpc_service.experiments.distributed.team import Team
    from mpc_service.experiments.runner import run
    from mpc_service.experiments.scores import score
    from mpc_service.experiments.study import shares
    from mpc_service.spec.patching import patch, value_at

    path = ROOT / "examples/distributed/column.yaml"
    experiment = Experiment.read(path)
    setup = experiment.setup(path.parent)
    central, (scenario,) = patch(setup.spec, experiment.tuning), setup.scenarios
    parts = split(central, experiment.parts, setup.rig.start(scenario.start, central.sample_time).read(), False)
    tuned = patch(parts[0], {"inputs.reflux.move_weight": 7})
    assert value_at(tuned.to_dict(), "inputs.reflux.move_weight") == 7
    team = Team(central, list(map(Controller, parts)), Link())
    errors = shares(setup.rig, central, score(run(setup.rig, scenario, team)))["mean"]
    assert errors.keys() == {"top", "bottom"}
    assert all(0 < each < 1 for each in errors.values())


@pytest.mark.parametrize(
    "module",
    [
        "mpc_service.__main__",
        "benchmarks.speed.__main__",
        "tests.release.write_formats",
        "training.build_alstom_baselines",
        "training.build_alstom_best",
        "training.build_alstom_specs",
        "training.train_alstom_wiener",
    ],
)
def test_a_module_that_is_run_by_name_is_still_there(module):
    assert find_spec(module)


@pytest.mark.parametrize("script", ["build_alstom_specs", "build_shell_specs", "calibrate_alstom"])
def test_a_training_script_that_is_run_by_path_needs_no_training_package(script, monkeypatch):
    for name in {"training", *(each for each in sys.modules if each.startswith("training."))}:
        monkeypatch.setitem(sys.modules, name, None)  # importing it now fails
    names = runpy.run_path(str(ROOT / "training" / f"{script}.py"))
    assert names.keys() & {"main", "documents"}
