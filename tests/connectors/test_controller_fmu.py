import json
import subprocess
import sys
from pathlib import Path
from threading import Thread

import fmpy
import numpy as np
import pytest
from fmpy.validation import validate_fmu

import mpc_service
from mpc_service.connectors.controller_fmu.export import HEADERS, export_fmu
from tests.support.fmus import build_example
from tests.support.postgres import free_port
from tests.support.servers import Server, run
from tests.support.tools import SANITIZERS, STRICT, program, sanitized

PATH = Path(__file__).parents[2] / "examples/mixer.yaml"
MIXER = mpc_service.load_spec(PATH)
pytestmark = [pytest.mark.slow, pytest.mark.timeout(600)]


@pytest.fixture(scope="module", params=[2, 3])
def unit(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("unit") / "controller.fmu"
    assert run("export", PATH, "--fmu", path, "--fmi", request.param).returncode == 0
    return path


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("server") / "s.db", "--http", f"127.0.0.1:{free_port()}") as server:
        yield server


class Master:
    """Steps the unit and then the tank, so a move acts at once."""

    def __init__(self, path, **parameters):
        description = fmpy.read_model_description(path)
        self.references = {each.name: [each.valueReference] for each in description.modelVariables}
        self.unit = fmpy.instantiate_fmu(fmpy.extract(path), description)
        second = description.fmiVersion == "2.0"
        self.set, self.get = (getattr(self.unit, each + ("Real" if second else "Float64")) for each in ("set", "get"))
        fmpy.simulation.apply_start_values(self.unit, description, parameters)
        self.unit.enterInitializationMode()
        self.unit.exitInitializationMode()

    def step(self, time, length, **values):
        for name, value in values.items():
            self.set(self.references[name], [value])
        self.unit.doStep(time, length)
        return {name: self.get(self.references[name])[0] for name in ("hot", "cold")}


def follows_a_python_run(master, substeps=1, midway=lambda: None, read_backs=False):
    twin, level, temperature, length = mpc_service.Controller(MIXER), 1.0, 40.0, 5 / substeps
    expected = {"hot": 1.0, "cold": 1.0}
    for k in range(20 * substeps):
        if k == 10:
            midway()
        readings, positions = {"level": level, "temperature": temperature}, {n: u + 0.01 for n, u in expected.items()}
        if k % substeps == 0:
            expected = twin.step(
                readings, {"temperature": 44}, {"supply": 18}, positions if read_backs else None
            ).inputs
        sent = readings | {f"{name}_applied": value for name, value in positions.items()}
        u = master.step(k * length, length, temperature_setpoint=44, supply=18, **sent)
        assert u == pytest.approx(expected, abs=1e-7)
        temperature += length * (u["hot"] * (60 - temperature) + u["cold"] * (18 - temperature)) / (100 * level)
        level += length * (u["hot"] + u["cold"] - 2 * np.sqrt(level)) / 100
    assert temperature > 42
    master.unit.terminate()
    master.unit.freeInstance()


def test_it_is_valid_and_has_both_binaries(unit):
    assert validate_fmu(str(unit)) == []
    assert {"linux64", "win64", "c-code"} <= set(fmpy.supported_platforms(unit))


@pytest.mark.parametrize("substeps", [1, 3])
def test_it_gives_the_moves_of_a_python_run_and_deletes_its_controller(unit, server, substeps):
    master = Master(unit, url=f"http://{server.http}", read_backs=substeps > 1)
    follows_a_python_run(master, substeps, read_backs=substeps > 1)
    with mpc_service.connect(server.address) as service:
        assert service.list() == []


@pytest.mark.parametrize("unit", [2], indirect=True)
def test_a_second_master_closes_the_loop_with_the_moves_of_a_python_run(unit, server, tmp_path):
    master, plant = Path(__file__).with_name("cosim_master.py"), build_example(tmp_path) / "mixer2.fmu"
    subprocess.run([sys.executable, master, unit, plant, f"http://{server.http}", tmp_path / "run.json"], check=True)
    twin, readings = mpc_service.Controller(MIXER), {"level": 1, "temperature": 40}
    for sample in json.loads((tmp_path / "run.json").read_text()):
        expected = twin.step(readings, {"temperature": 44}).inputs
        assert {name: sample[name] for name in expected} == pytest.approx(expected, abs=1e-7)
        readings = {name: sample[name] for name in readings}
    assert readings == pytest.approx({"level": 1, "temperature": 44}, abs=0.05)
    with mpc_service.connect(server.address) as service:
        assert service.list() == []


def test_it_steps_a_named_controller_through_a_restart_and_leaves_it(unit, server):
    def restart():
        server.stop()
        Thread(target=server.start).start()

    with mpc_service.connect(server.address) as service:
        service.create('the "mixer"', MIXER)
        follows_a_python_run(Master(unit, url=f"http://{server.http}", controller='the "mixer"'), midway=restart)
        assert service.get('the "mixer"').sequence == 20
        service.delete('the "mixer"')


def test_refusals_and_missed_samples_reach_the_log(unit, server, capfd, monkeypatch):
    url = f"http://{server.http}"
    fmpy.simulate_fmu(unit, stop_time=60, output_interval=15, start_values={"url": url}, debug_logging=True)
    assert "samples are missed" in capfd.readouterr().out
    monkeypatch.setenv("MPC_SERVICE_TOKEN", "secret")
    for parameters, words in [
        ({"url": url, "controller": "nobody"}, "there is no controller 'nobody'"),
        ({"url": "https://localhost:1"}, "must be http://HOST:PORT"),
        ({"url": f"http://127.0.0.1:{free_port()}", "timeout": 0}, "no answer"),
        ({"url": url.replace("127.0.0.1", "0.0.0.0")}, "in the clear"),  # our own server, by no loopback address
    ]:
        with pytest.raises(Exception, match="failed"):
            fmpy.simulate_fmu(unit, stop_time=5, start_values=parameters, debug_logging=True)
        assert words in capfd.readouterr().out


def test_a_moves_warning_reaches_the_log_once_while_it_lasts(unit, server, capfd):
    with mpc_service.connect(server.address) as service:
        service.create("checked", MIXER).retune({"outputs.temperature.valid_max": 90})
        given = {"url": f"http://{server.http}", "controller": "checked", "temperature_setpoint": 650}
        fmpy.simulate_fmu(unit, stop_time=30, start_values=given, debug_logging=True)
        service.delete("checked")
    assert capfd.readouterr().out.count("setpoints.temperature: 650 is outside the valid range") == 1


def test_its_sources_compile_without_a_warning_and_run_clean_under_the_sanitizers(unit, server, tmp_path):
    folder = Path(fmpy.extract(unit, tmp_path / "unit"))
    (binary,) = folder.glob("binaries/*linux*/*.so")
    options = ["-std=c99", *STRICT, "-Wno-unused-parameter", *SANITIZERS, "-shared", "-fPIC", "-I", HEADERS]
    subprocess.run([program("gcc"), *options, folder / "sources/unit.c", "-o", binary, "-lm"], check=True)
    script = "import fmpy, sys; fmpy.simulate_fmu(sys.argv[1], stop_time=50, start_values={'url': sys.argv[2]})"
    subprocess.run([sys.executable, "-c", script, folder, f"http://{server.http}"], env=sanitized(), check=True)


def test_a_signal_that_takes_a_variables_name_is_refused(tmp_path):
    spec = mpc_service.load_spec(MIXER.to_dict() | {"disturbances": [{"name": "status", "measured": True}]})
    with pytest.raises(mpc_service.InputError, match="two variables named status"):
        export_fmu(spec, tmp_path / "x.fmu", 2)
    assert not list(tmp_path.iterdir())
