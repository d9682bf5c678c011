"""Two real OPC UA servers on loopback, asyncua's and node-opcua's, whose tags a test sets."""

import fcntl
import json
import re
import ssl
import subprocess
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from asyncua import Server, ua
from asyncua.common.callback import CallbackType
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.sync import ThreadLoop

from tests.support.tools import program

ROOT = Path(__file__).parents[2]
PASSWORD = "correct horse"
AT_REST = {
    "hot": 1.0,
    "cold": 1.0,
    "hot.PV": 1.0,
    "supply": 20.0,
    "level": 1.0,
    "temperature": 40.0,
    "level.SP": 1.0,
    "temperature.SP": 40.0,
    "auto": True,
    "heartbeat": 0,
    "time": 0.0,
    "single": 1.0,
    "whole": 50,
    "whole.PV": 50,
    "hot.MODE": 1,
    "results": 0,
    "age": 0.0,
    "toggle": False,
    "label": "mixer",
}
WRITABLE = ("hot", "cold", "heartbeat", "single", "whole", "toggle")
MIXER = str(ROOT / "examples/mixer.yaml")
SECURE = {"certificate": "bridge.pem", "private_key": "bridge.key", "server_certificate": "server.pem"}


def node(name):
    return f"nsu=urn:mixer;s={name}"


def type_of(name, real):
    """A tag's type on a server whose real numbers are mostly `real`."""
    usual = {float: real, int: "Int16", bool: "Boolean", str: "String"}[type(AT_REST[name])]
    return {"single": "Float", "time": "Double"}.get(name, usual)


def make_certificate(directory, name):
    """NAME.pem and NAME.key, by the command in the manual."""
    command = re.search(r"```sh\n(openssl.*?)```", (ROOT / "docs/opc-ua.md").read_text("utf-8"), re.S)[1]
    subprocess.run(command.replace("bridge", name), shell=True, cwd=directory, check=True, capture_output=True)


class _Users:
    def get_user(self, iserver, username=None, password=None, certificate=None):
        return User(UserRole.User) if username is None or (username, password) == ("ada", PASSWORD) else None


class Dcs:
    """It has the tags of examples/opcua, and some more. `writes` lists those that a client has written."""

    def __init__(self, directory):
        self.directory, self.writes, self.thread = directory, [], ThreadLoop()
        make_certificate(directory, "server")
        self.thread.start()
        self.thread.post(self._start())
        self.endpoint = f"opc.tcp://127.0.0.1:{self.server.bserver.port}"

    async def _start(self):
        self.server = server = Server(user_manager=_Users())
        await server.init()
        server.set_endpoint("opc.tcp://127.0.0.1:0")
        await server.load_certificate(self.directory / "server.pem")
        await server.load_private_key(self.directory / "server.key", format="pem")
        offered = [
            "NoSecurity",
            "Basic256Sha256_Sign",
            "Basic256Sha256_SignAndEncrypt",
            "Aes256Sha256RsaPss_SignAndEncrypt",
        ]
        server.set_security_policy([ua.SecurityPolicyType[each] for each in offered])
        namespace = await server.register_namespace("urn:mixer")
        self.nodes = {
            name: await server.nodes.objects.add_variable(ua.NodeId(name, namespace), name, self._variant(name, value))
            for name, value in AT_REST.items()
        }

        def note(event, _):
            if event.is_external:
                self.writes += [each.NodeId.Identifier for each in event.request_params.NodesToWrite]

        server.subscribe_server_callback(CallbackType.PreWrite, note)
        await server.start()

    @staticmethod
    def _variant(name, value):
        return ua.Variant(value, ua.VariantType[type_of(name, "Double")])

    def reset(self):
        self.set(AT_REST)
        self.allow(WRITABLE, True)
        self.writes.clear()

    def allow(self, names, writable):
        for name in names:
            self.thread.post(self.nodes[name].set_writable(writable))

    def set(self, values, status="Good", age=0, server_age=0):
        """Every call stamps the tags, whether they change or not."""
        now, code = datetime.now(UTC), ua.StatusCode(getattr(ua.StatusCodes, status))
        for name, value in values.items():
            changed, confirmed = now - timedelta(seconds=age), now - timedelta(seconds=server_age)
            data = ua.DataValue(self._variant(name, value), code, changed, confirmed)
            self.thread.post(self.server.write_attribute_value(self.nodes[name].nodeid, data))

    def __getitem__(self, name):
        return self.thread.post(self.nodes[name].read_value())

    def unplug(self):
        self.thread.post(self.server.bserver.stop())

    def plug(self):
        self.thread.post(self.server.bserver.start())

    def close(self):
        self.thread.post(self.server.stop())
        self.thread.stop()


class NodeDcs:
    """The same tags as Float and Int16, stamped only on change. It takes four reads or one write in a request."""

    def __init__(self, directory):
        self.directory, self._writes, home = directory, [], ROOT / "tests/connectors/opcua/node"
        with (home / "package.json").open() as lock:  # another worker may be installing it
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (home / "node_modules/.package-lock.json").exists():
                install = [program("npm"), "install", "--ignore-scripts", "--no-audit", "--no-fund"]
                subprocess.run(install, cwd=home, check=True)
        make_certificate(directory, "server")
        types = json.dumps({name: type_of(name, "Float") for name in AT_REST})
        command = [program("node"), home / "dcs.js", directory, types]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        self.endpoint = f"opc.tcp://127.0.0.1:{self._answer()}"

    def _answer(self):
        return next(json.loads(line[7:]) for line in self._process.stdout if line.startswith("answer "))

    def _ask(self, *request):
        print(json.dumps(request).replace("NaN", '"NaN"'), file=self._process.stdin, flush=True)
        return self._answer()

    @property
    def writes(self):
        self._writes += self._ask("writes")
        return self._writes

    def reset(self):
        self.set(AT_REST, age=0.001)
        self.allow(AT_REST, False)
        self.allow(WRITABLE, True)
        self.writes.clear()

    def allow(self, names, writable):
        self._ask("allow", list(names), writable)

    def set(self, values, status="Good", age=0):
        self._ask("set", values, status, age)

    def trust(self, name):
        path = self.directory / f"{name}.der"
        path.write_bytes(ssl.PEM_cert_to_DER_cert((self.directory / f"{name}.pem").read_text()))
        self._ask("trust", str(path))

    def __getitem__(self, name):
        return self._ask("get", name)

    def close(self):
        self._process.kill()
        self._process.communicate()


only_asyncua = pytest.mark.parametrize("running_dcs", [Dcs], indirect=True, ids=["asyncua"])
only_node = pytest.mark.parametrize(
    "running_dcs", [pytest.param(NodeDcs, marks=pytest.mark.slow)], indirect=True, ids=["node-opcua"]
)
