"""One nonlinear tank, written three times with three integrators, and reached in four ways."""

import json
import runpy
import subprocess
import sys
from itertools import islice

import pandas as pd
import pytest

import mpc_service
from mpc_service.connectors.opcua.bridge import Bridge, open_link
from mpc_service.connectors.opcua.tags import load_tags
from tests.support.fmus import EXAMPLES, build_example
from tests.support.tools import program

SPEC, SCENARIO = EXAMPLES / "mixer.yaml", EXAMPLES / "mixer-scenario.yaml"
SIGNALS = ["hot", "cold", "level", "temperature"]


def through_opc_ua(controller):
    command = [sys.executable, EXAMPLES / "opcua/server.py", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as simulator:
        try:
            endpoint = simulator.stdout.readline().split()[-1]
            tags = load_tags(EXAMPLES / "opcua/tags.yaml").model_copy(update={"endpoint": endpoint})
            rows = []
            with open_link(tags, EXAMPLES, 5, advisory=False) as link:
                for outcome in islice(Bridge(link, tags, controller).run(), 101):
                    rows.append(outcome.measurements | outcome.inputs)
                    if len(rows) == 300 / 5:
                        controller.retune({"outputs.temperature.weight": 10})
            return pd.DataFrame(rows)
        finally:
            simulator.kill()


def through_node(address, script="plant.js"):
    directory = EXAMPLES / "node"
    if not (directory / "node_modules/.package-lock.json").exists():
        subprocess.run(
            [program("npm"), "install", "--ignore-scripts", "--no-audit", "--no-fund"], cwd=directory, check=True
        )
    printed = subprocess.check_output([program("node"), directory / script, address], text=True, timeout=200)
    return pd.DataFrame(map(json.loads, printed.splitlines()))


@pytest.mark.slow
def test_the_same_plant_gives_the_same_closed_loop_every_way(server, service, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(EXAMPLES / "python/mixer.py"), run_name="__main__")
    python = pd.read_csv("out/python/trace.csv")[SIGNALS]
    assert list(python.iloc[-1][2:]) == pytest.approx([1.2, 45], abs=0.02)
    assert python["hot"].max() == pytest.approx(1.6)  # a limit is at work

    units = build_example(tmp_path / "fmu")
    others = {  # each with the tolerance of its integrator
        "FMI 2": (mpc_service.simulate(units / "mixer2.fmu", SPEC, SCENARIO).trace, 1e-6),
        "FMI 3": (mpc_service.simulate(units / "mapping.yaml", SPEC, SCENARIO).trace, 1e-6),
        "OPC UA": (through_opc_ua(service.create(name, SPEC)), 1e-7),
        "Node.js": (through_node(server.address), 1e-5),
    }
    for way, (trace, tolerance) in others.items():
        difference = abs(trace[SIGNALS].to_numpy() - python.to_numpy()).max()
        print(f"{way}: {difference:.1e}")
        assert difference < tolerance, way
