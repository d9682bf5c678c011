from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from threading import Event

import grpc

from mpc_service.client.transport import Transport
from mpc_service.v1 import service_pb2 as pb
from mpc_service.wire import SERVICE


def test_a_slow_step_is_not_sent_to_the_next_server_while_the_first_shows_life(monkeypatch):
    monkeypatch.setattr("mpc_service.client.transport._SILENCE_SECONDS", 2.0)
    steps, probed, addresses = [], Event(), []

    def step(*_):
        steps.append(1)
        probed.wait(20)
        return b""

    answers = {"Step": step, "GetCaller": lambda *_: probed.set() or b""}
    handlers = {name: grpc.unary_unary_rpc_method_handler(each) for name, each in answers.items()}
    with ExitStack() as stack:
        for _ in range(2):
            server = grpc.server(
                ThreadPoolExecutor(2), [grpc.method_handlers_generic_handler(SERVICE.full_name, handlers)]
            )
            addresses.append(f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}")
            server.start()
            stack.callback(server.stop, 0)
        transport = Transport(addresses, 30, None, "", "")
        stack.callback(transport.close)
        assert transport.call("Step", pb.StepRequest()) == pb.Move()
    assert (len(steps), probed.is_set()) == (1, True)
