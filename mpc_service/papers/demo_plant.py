"""The demo's plant process: the gasifier, controlled over gRPC.

It talks to the process that started it in pickles: it reads its orders, then sends the time after each
sample and waits for a byte, and last sends the trace.
"""

import os
import pickle
import sys

from mpc_service.experiments.rigs import load_rig
from mpc_service.experiments.runner import ClosedLoop
from mpc_service.experiments.scratch_server import connect_to_scratch


def main() -> None:
    """Run the scenario that arrives on standard input."""
    with os.fdopen(os.dup(1), "wb") as parent:
        os.dup2(2, 1)  # whatever a library prints must stay out of the pickles
        address, name, scenario, speed = pickle.load(sys.stdin.buffer)

        def report(time: float) -> None:
            pickle.dump(time, parent)
            parent.flush()
            if not sys.stdin.buffer.read(1):
                sys.exit("the demo has gone")

        with connect_to_scratch(address) as service:
            trace = ClosedLoop(load_rig("alstom"), scenario, service.get(name)).run(speed, report)
        pickle.dump(trace, parent)


if __name__ == "__main__":
    main()
