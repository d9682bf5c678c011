"""Real server processes on loopback."""

import http.client
import json
import signal
import subprocess
import sys
import time
from contextlib import closing
from functools import partial

import grpc
from google.protobuf import json_format
from google.protobuf.message_factory import GetMessageClass
from grpc_health.v1 import health_pb2, health_pb2_grpc

from mpc_service.wire import SERVICE, SIZE_OPTIONS

COMMAND = (sys.executable, "-m", "mpc_service")
UNARY = [each for each in SERVICE.methods if not (each.client_streaming or each.server_streaming)]
ON_EACH_PORT = [("grpc", each.name) for each in SERVICE.methods] + [("http", each.name) for each in UNARY]


def run(*arguments, **options):
    """Run the command line to its end."""
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=200, **options)


class Server:
    """`mpc-service serve`, which comes back on the same port when it is started again."""

    def __init__(self, store, *arguments, **options):
        self.store, self.arguments, self.options = store, arguments, options
        self.address = "127.0.0.1:0"
        self.start()

    def start(self):
        command = [*COMMAND, "serve", "--listen", self.address, "--store", self.store, *self.arguments]
        self.process = subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True, **self.options)
        with self.process.stdout as output:
            line = output.readline()
        assert line.startswith("Listening on "), line
        self.address, self.metrics = line.split()[2], line.split()[-1]
        self.http = line.partition("JSON on ")[2].split(" ")[0].strip()

    def serving(self):
        """What the standard health check says."""
        with grpc.insecure_channel(self.address) as channel:
            answer = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(), timeout=20)
        return answer.status == answer.SERVING

    def stop(self, how=signal.SIGKILL):
        self.process.send_signal(how)
        return self.process.wait(20)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()


def eventually(condition, seconds=30):
    """What `condition` returns, once that is true."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)
    return result


class Stub:
    """The bare RPCs, as a client in another language sees them."""

    def __init__(self, address, tls=None):
        self.channel = grpc.secure_channel(address, tls) if tls else grpc.insecure_channel(address, SIZE_OPTIONS)
        for method in SERVICE.methods:
            kind = "_".join(
                "stream" if each else "unary" for each in (method.client_streaming, method.server_streaming)
            )
            call = getattr(self.channel, kind)(
                f"/{SERVICE.full_name}/{method.name}",
                GetMessageClass(method.input_type).SerializeToString,
                GetMessageClass(method.output_type).FromString,
            )
            setattr(self, method.name, call)


def post(address, method, body, headers=(), verb="POST", tls=None):
    """The status and the JSON with which the HTTP port answers."""
    link = http.client.HTTPSConnection(address, context=tls) if tls else http.client.HTTPConnection(address)
    data = body if isinstance(body, bytes) else json.dumps(body)
    link.request(verb, f"/{SERVICE.full_name}/{method}", data, {"Content-Type": "application/json", **dict(headers)})
    with closing(link), link.getresponse() as answer:
        return answer.status, json.load(answer)


class JsonStub:
    """The unary RPCs of the HTTP port, called and refused as those of a `Stub` are. A request may also be bytes."""

    def __init__(self, address, tls=None):
        self.address, self.tls = address, tls
        for method in UNARY:
            setattr(self, method.name, partial(self._call, method))

    def _call(self, method, request, metadata=None, timeout=None):
        body = request if isinstance(request, bytes) else json_format.MessageToDict(request)
        status, answer = post(self.address, method.name, body, metadata or (), tls=self.tls)
        if status != 200:
            raise JsonError(answer)
        return json_format.ParseDict(answer, GetMessageClass(method.output_type)())


class JsonError(grpc.RpcError):
    def code(self):
        return grpc.StatusCode[self.args[0]["code"].upper()]

    def details(self):
        return self.args[0]["message"]
