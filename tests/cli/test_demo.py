import json
import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager

import pytest

from tests.support.servers import eventually


@contextmanager
def started(directory, speed):
    """The running demo, and the lines that introduce its server and plants."""
    (scratch := directory / "scratch").mkdir()
    with subprocess.Popen(
        [sys.executable, "-m", "mpc_service", "demo", "--speed", speed],
        cwd=directory,
        env=os.environ | {"TMPDIR": str(scratch), "MPC_SERVICE_CA": "of-the-users-own-server.pem"},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            yield process, "".join(process.stdout.readline() for _ in range(3))
        finally:
            process.terminate()


@contextmanager
def demo(directory, speed):
    """The running demo, and the ids of its server and plants. None may be left, nor any scratch file."""
    with started(directory, speed) as (process, introductions):
        children = [int(each) for each in re.findall(r"process (\d+)", introductions)]
        assert len(children) == 3
        yield process, *children
    for child in children:
        with pytest.raises(ProcessLookupError):
            os.kill(child, 0)
    assert not list((directory / "scratch").iterdir())


@pytest.mark.slow
def test_the_demo_holds_the_bands_and_its_retune_tightens_the_pressure(tmp_path):
    with demo(tmp_path, "1e6") as (process, *_):
        output = process.stdout.read()
        assert process.wait() == 0
    for name, folder in (("alstom-wiener-tuned", "out/demo"), ("alstom-linear", "out/demo/alstom-linear")):
        scores = json.loads((tmp_path / folder / "scores.json").read_text())
        assert scores["controller"] == name
        assert (scores["complete"], scores["in_band"], scores["violations"]) == (True, True, 0)
        assert [(mark["time"], mark["revision"]) for mark in scores["retunes"]] == [(225, 2)]
        row = re.findall(rf"PGAS +{name} +Pa.*", output)[-1]
        before, after = (float(cell.replace(",", "")) for cell in row.split()[3:5])
        assert after < 0.8 * before
        assert f'"name":"{name}"' in (tmp_path / "out/demo/report.html").read_text("utf-8")
    assert "revision 2" in (tmp_path / "out/demo/report.html").read_text("utf-8")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_a_signal_stops_every_process_quietly(tmp_path, number):
    with demo(tmp_path, "1") as (process, *_):
        process.send_signal(number)
        assert (process.stderr.read(), process.wait()) == ("", 128 + number)


@pytest.mark.slow
def test_a_plant_that_dies_is_reported_and_the_server_stopped(tmp_path):
    with demo(tmp_path, "1") as (process, *_, plant):
        os.kill(plant, signal.SIGKILL)
        assert "the plant process stopped" in process.stderr.read()
        assert process.wait() != 0


@pytest.mark.slow
def test_the_server_does_not_outlive_a_demo_that_is_killed(tmp_path):
    def listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with started(tmp_path, "1") as (process, introductions):
        port = int(re.search(r"127.0.0.1:(\d+)", introductions)[1])
        assert listening()
        process.kill()
    assert eventually(lambda: not listening())
