"""Starting and stopping a server."""

import asyncio
import gc
import sys
from collections.abc import Callable
from contextlib import closing

from threadpoolctl import threadpool_limits

from mpc_service.server.logs import log_to_stderr
from mpc_service.server.settings import Settings
from mpc_service.server.workers import Workers


def serve(settings: Settings, announce: Callable[[str], None]) -> None:
    """Serve until SIGINT or SIGTERM, then finish the calls under way."""
    log_to_stderr()
    with closing(Workers()) as workers:
        workers.loads.prepare()  # it does its imports while this process does its own
        from mpc_service.server.listening import listen

        # A step needs the interpreter some twenty times. Unless it asks for it at once, a thread that is taking a
        # large step keeps letting go and taking it back first.
        sys.setswitchinterval(1e-6)
        gc.set_threshold(20_000)  # a step makes no cycles, and a batch would start many collections
        # The matrices are small, so further BLAS threads would only take cores from other controllers.
        with threadpool_limits(1):
            asyncio.run(listen(settings, workers, announce))
