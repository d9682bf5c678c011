"""No Docker engine is needed: the file is checked, and its commands run as local processes on loopback."""

import os
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml

import mpc_service
from tests.support.postgres import Cluster, free_port
from tests.support.servers import eventually
from tests.support.specs import ROOT

COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]


@pytest.mark.parametrize("service", SERVICES.values(), ids=SERVICES)
def test_each_service_has_a_health_check_and_no_built_in_secret(service):
    known = {
        "build",
        "image",
        "command",
        "environment",
        "secrets",
        "volumes",
        "ports",
        "healthcheck",
        "depends_on",
        "restart",
    }
    assert set(service) <= known
    assert service["healthcheck"]["test"][0] == "CMD"
    assert set(service.get("depends_on", ())) <= set(SERVICES)
    assert set(service.get("secrets", ())) <= set(COMPOSE["secrets"])
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
    secrets = [value for key, value in service["environment"].items() if re.search("PASSWORD|TOKEN", key)]
    assert secrets
    assert all(re.fullmatch(r"\$\{\w+:\?.*\}", value) for value in secrets)


def test_the_image_is_built_from_files_that_exist_and_no_secret():
    copied = [
        name
        for line in re.findall(r"^COPY (?!--)(.*) \S+$", (ROOT / "Dockerfile").read_text(), re.M)
        for name in line.split()
    ]
    ignored = (ROOT / ".dockerignore").read_text().split()
    assert ignored[0] == "*"
    assert {each[1:] for each in ignored if each[0] == "!"} == set(copied)
    assert all((ROOT / name).exists() for name in copied)


@pytest.mark.slow
def test_the_commands_run_and_the_plants_outlive_a_server(tmp_path):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    subprocess.run([ROOT / "deploy/make-secrets.sh"], cwd=tmp_path, env=environment, check=True)
    variables = dict(line.split("=", 1) for line in (tmp_path / ".env").read_text().split())
    addresses = {name: f"127.0.0.1:{free_port()}" for name in ("server-a", "server-b")}

    def localised(name, text):
        """What the container's network and mounts would give."""
        text = re.sub(r"\$\{(\w+):\?.*\}", lambda found: variables[found[1]], text)
        text = re.sub(
            r"(0\.0\.0\.0|localhost|server-.):50051", lambda found: addresses.get(found[1]) or addresses[name], text
        )
        text = text.replace("0.0.0.0:9464", "127.0.0.1:0").replace("postgres:5432", f"127.0.0.1:{cluster.port}")
        mounts = {
            f"/run/secrets/{each}": COMPOSE["secrets"][each]["file"] for each in SERVICES[name].get("secrets", ())
        }
        for inside, outside in (
            mounts | dict(each.split(":")[1::-1] for each in SERVICES[name].get("volumes", ()))
        ).items():
            text = text.replace(inside, str(tmp_path / outside))
        return text.replace("--port=5432", f"--port={cluster.port}").replace("--speed=10", "--speed=60")

    def start(name, command):
        own = {key: localised(name, value) for key, value in SERVICES[name]["environment"].items()}
        process = stack.enter_context(
            subprocess.Popen([localised(name, each) for each in command], cwd=tmp_path, env=environment | own)
        )
        stack.callback(process.kill)
        return process

    with ExitStack() as stack:
        cluster = stack.enter_context(Cluster(variables["POSTGRES_PASSWORD"]))
        cluster.database(SERVICES["postgres"]["environment"]["POSTGRES_USER"])
        environment["PATH"] += f":{cluster.tools}"
        processes = {}
        for stage in (["postgres"], ["server-a", "server-b"], ["alstom", "shell"]):
            processes |= {
                name: start(name, ["mpc-service", *SERVICES[name]["command"]]) for name in stage if name != "postgres"
            }
            for name in stage:
                assert eventually(
                    lambda name=name: start(name, SERVICES[name]["healthcheck"]["test"][1:]).wait(60) == 0, 90
                )
        processes["server-a"].kill()
        token, ca = (tmp_path / "secrets/engineer-token").read_text(), tmp_path / "secrets/certificate.pem"
        service = stack.enter_context(mpc_service.connect(list(addresses.values()), token=token, ca_file=ca))
        before = {each.name: each.sequence for each in service.summaries()}
        assert set(before) == {"alstom", "shell"}
        assert eventually(lambda: all(each.sequence > before[each.name] + 1 for each in service.summaries()))
        processes["server-b"].terminate()
        assert processes["server-b"].wait(30) == 0
