import csv
import json
import subprocess
import sys
from pathlib import Path

import pytest

import mpc_service
from mpc_service.cli.simulate import simulate

EXAMPLES = Path(__file__).parents[2] / "examples"
COLUMN, SCENARIO = str(EXAMPLES / "column.yaml"), str(EXAMPLES / "column-scenario.yaml")
COMMAND = [sys.executable, "-m", "mpc_service"]


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    store = tmp_path_factory.mktemp("server") / "store.db"
    serve = [*COMMAND, "serve", "--listen", "127.0.0.1:0", "--store", store]
    with subprocess.Popen(serve, stdout=subprocess.PIPE, text=True) as server:
        yield server.stdout.readline().split()[-1]
        server.terminate()


def scores(directory):
    return json.loads((directory / "scores.json").read_text())


def test_a_spec_alone_steps_each_setpoint_and_reaches_it(tmp_path):
    done = subprocess.run([*COMMAND, "simulate", COLUMN, "--json"], cwd=tmp_path, capture_output=True, check=True)
    assert json.loads(done.stdout) == scores(tmp_path / "out")
    *_, last = csv.DictReader((tmp_path / "out" / "trace.csv").read_text().splitlines())
    assert list(last) == [
        "time",
        "reflux",
        "steam",
        "top",
        "bottom",
        "feed",
        "top_setpoint",
        "bottom_setpoint",
    ]
    assert (float(last["top"]), float(last["bottom"])) == pytest.approx((97, 1.5), abs=0.01)


@pytest.mark.slow
def test_a_server_gives_the_same_results_twice_and_is_left_clean(address, tmp_path):
    simulate(COLUMN, SCENARIO, out=tmp_path / "local")
    for _ in range(2):
        simulate(COLUMN, SCENARIO, COLUMN, out=tmp_path / "remote", server=address, name="twice")
        for file in ("trace.csv", "scores.json"):
            assert (tmp_path / "remote" / file).read_text() == (tmp_path / "local" / file).read_text()
    with mpc_service.connect(address) as service, pytest.raises(mpc_service.NotFoundError):
        service.get("twice")


def test_an_existing_controller_is_driven_but_never_replaced(address, tmp_path):
    simulate(COLUMN, controller=COLUMN, out=tmp_path, server=address, name="kept", keep=True)
    with pytest.raises(mpc_service.AlreadyExistsError, match="leave out --controller"):
        simulate(COLUMN, controller=COLUMN, out=tmp_path, server=address, name="kept")
    simulate(COLUMN, out=tmp_path, server=address, name="kept")
    with mpc_service.connect(address) as service:
        assert service.get("kept").sequence == 2 * scores(tmp_path)["samples"]


@pytest.mark.parametrize(("speed", "patience"), [(120, 0.5), (1e9, 0.2)])
def test_a_paced_run_waits_one_paced_sample_for_a_move(address, tmp_path, monkeypatch, speed, patience):
    connect, seen = mpc_service.connect, []
    monkeypatch.setattr(mpc_service, "connect", lambda server, **options: seen.append(options) or connect(server))
    (tmp_path / "short.yaml").write_text("duration: 60")
    simulate(COLUMN, str(tmp_path / "short.yaml"), out=tmp_path, server=address, speed=speed)
    assert seen == [{"step_timeout": patience}]


def test_noise_options_override_the_scenarios(tmp_path):
    def iae(**options):
        simulate(COLUMN, SCENARIO, out=tmp_path, **options)
        return scores(tmp_path)["outputs"]["bottom"]["iae"]

    assert iae(noise=["0.05"]) == iae(noise=["top=0.05", "bottom=0.05"]) != iae(noise=["5%"], seed=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"speed": 0}, "speed: must be greater than 0"),
        ({"noise": ["lots"]}, "--noise: expected a share"),
        ({"noise": ["tpo=1"]}, "did you mean 'top'"),
        ({"name": "x"}, "--name: needs --server"),
        ({"controller": "alstom-linear"}, "the plant column has no input named 'WCHR'"),
    ],
)
def test_a_mistake_writes_nothing(tmp_path, options, message):
    with pytest.raises(mpc_service.InputError, match=message):
        simulate(COLUMN, out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
