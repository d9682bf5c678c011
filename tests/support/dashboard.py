"""A dashboard in a thread, and a controller of each kind to show on it."""

from contextlib import contextmanager
from threading import Thread

from mpc_service import load_spec
from mpc_service.dashboard.web import Dashboard
from tests.support.specs import column, siso

LOAD = [{"name": "load", "measured": True}]
PID = {
    "kind": "pid",
    "loops": [{"output": "y", "input": "u", "kp": 0.5, "ki": 0.1}],
    "feedforward": [{"disturbance": "load", "input": "u", "gain": -0.25}],
}
DESIGNS = [
    {"name": "low", "up_to": 1, "signals": [{"name": "y", "weight": 2}], "controller": siso()["controller"]},
    {"name": "high", "controller": PID},
]
KINDS = {
    "mpc": column(),
    "pid": siso(disturbances=LOAD, controller=PID),
    "scheduled": siso(disturbances=LOAD, controller={"kind": "scheduled", "signal": "load", "designs": DESIGNS}),
    "sliding_mode": load_spec("updraft-sliding-mode").to_dict(),
}


@contextmanager
def serving(service):
    """The link to a dashboard on `service`."""
    with Dashboard(service, "127.0.0.1:0") as dashboard:
        Thread(target=dashboard.serve_forever, args=(0.05,)).start()
        try:
            yield dashboard.link
        finally:
            dashboard.shutdown()
