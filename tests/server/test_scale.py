"""Servers behind nginx with the configuration that we ship, and what equal specs share."""

import os
import re
import signal
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path
from threading import Event
from urllib.request import urlopen

import kubernetes_validate
import pytest
import yaml

import mpc_service
from mpc_service.server.workers import Pool
from tests.support.postgres import Cluster, free_port
from tests.support.servers import Server, eventually
from tests.support.tools import program

DEPLOY = Path(__file__).parents[2] / "deploy"
LAG = {
    "sample_time": 1,
    "inputs": [{"name": "u", "min": -1, "max": 1}],
    "outputs": [{"name": "y"}],
    "model": {"kind": "state_space", "time": "discrete", "A": [[0.8]], "B": [[0.2]], "C": [[1]]},
    "controller": {"kind": "mpc", "prediction_horizon": 20, "control_horizon": 3},
}


def held(server):
    with urlopen(f"http://{server.metrics}/metrics") as page:
        return float(re.search(r"^mpc_held (\S+)", page.read().decode(), re.MULTILINE)[1])


def twins_agree(service, pairs, reading):
    samples = {
        remote: {"measurements": {"y": reading}, "setpoints": {"y": index / 20 - 2}}
        for index, remote in enumerate(pairs)
    }
    for remote, move in service.step(samples).items():
        expected = pairs[remote].step(**samples[remote])
        assert (move.sequence, move.inputs) == (expected.sequence, pytest.approx(expected.inputs, abs=1e-7))


@pytest.mark.slow
def test_servers_behind_the_proxy_share_the_controllers_and_lose_no_step_when_one_comes_or_goes(tmp_path):
    port, settings = free_port(), tmp_path / "nginx.conf"

    def route_to(servers):
        text = (DEPLOY / "nginx.conf").read_text().replace("/tmp/", f"{tmp_path}/")
        text = re.sub(r"( +server mpc-.*\n)+", "".join(f"server {each.address};\n" for each in servers), text)
        settings.write_text(text.replace("listen 50051", f"listen 127.0.0.1:{port}"))

    with ExitStack() as stack:
        store = stack.enter_context(Cluster()).database()
        servers = [stack.enter_context(Server(store, "--on-demand", "--metrics", "127.0.0.1:0")) for _ in range(4)]
        route_to(servers[:3])
        nginx = program("nginx", f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
        proxy = stack.enter_context(subprocess.Popen([nginx, "-c", settings, "-e", "stderr", "-g", "daemon off;"]))
        stack.callback(proxy.terminate)
        service = stack.enter_context(mpc_service.connect(f"127.0.0.1:{port}", timeout=60))
        pairs = {service.create(f"c{index}", LAG): mpc_service.Controller(LAG) for index in range(90)}
        twins_agree(service, pairs, 0.1)
        counts = list(map(held, servers))
        assert (sum(counts), counts[3]) == (90, 0)
        assert all(8 <= each <= 55 for each in counts[:3])  # the ports, which are hashed, differ from run to run

        route_to(servers)
        proxy.send_signal(signal.SIGHUP)
        eventually(lambda: twins_agree(service, pairs, 0.2) or held(servers[3]))
        eventually(lambda: twins_agree(service, pairs, 0.3) or sum(map(held, servers)) == 90)

        servers[0].stop()
        for reading in (0.4, 0.5):
            twins_agree(service, pairs, reading)
        assert sum(map(held, servers[1:])) == 90


def test_the_manifests_fit_the_schema():
    for manifest in yaml.safe_load_all((DEPLOY / "kubernetes.yaml").read_text()):
        kubernetes_validate.validate(manifest, "1.32", strict=True)
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(manifest | {"spec": {"port": 1}}, "1.32", strict=True)


def test_controllers_that_share_a_design_keep_their_own_states_and_tunings(tmp_path):
    with Server(tmp_path / "s.db") as server, mpc_service.connect(server.address, timeout=60) as service:
        pairs = {service.create(f"c{index}", LAG): mpc_service.Controller(LAG) for index in range(60)}
        twins_agree(service, pairs, 0.1)
        for each in next(iter(pairs.items())):
            each.retune({"inputs.u.max": 0.2, "outputs.y.weight": 0.01})
        twins_agree(service, pairs, -0.3)
        server.stop()
        server.start()
        twins_agree(service, pairs, 0.2)


def test_a_build_ends_at_its_time_limit_and_the_next_one_runs():
    pool = Pool()
    try:
        with pytest.raises(mpc_service.LimitError, match=r"spec: its design took more than the limit of 0\.1 s"):
            pool.call(Event(), time.sleep, (100,), 0.1)
        assert pool.call(Event(), abs, (-2,), 100) == 2
    finally:
        pool.close()
