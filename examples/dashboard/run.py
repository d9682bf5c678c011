"""Starts a server, a gasifier at five times real time, a fractionator and the dashboard, until Ctrl-C.

python examples/dashboard/run.py [--listen 127.0.0.1:8050]
"""

import signal
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

SCENARIO, FRACTIONATOR = (Path(__file__).with_name(name) for name in ("scenario.yaml", "fractionator.py"))

signal.signal(signal.SIGTERM, signal.default_int_handler)
with suppress(KeyboardInterrupt), TemporaryDirectory() as scratch, ExitStack() as running:

    def start(*arguments, program=("-m", "mpc_service"), **options):
        process = running.enter_context(subprocess.Popen([sys.executable, *program, *arguments], **options))
        running.callback(process.wait)
        running.callback(process.terminate)
        return process

    server = start("serve", "--listen", "127.0.0.1:0", "--store", Path(scratch, "store.db"), stdout=subprocess.PIPE)
    address = server.stdout.readline().decode().split()[2]  # "Listening on ADDRESS"
    plant = ["alstom", "--controller", "alstom-linear", "--scenario", SCENARIO, "--speed", "5", "--out", scratch]
    start("simulate", *plant, "--server", address, "--name", "gasifier", "--keep")
    start(address, program=[FRACTIONATOR])
    sys.exit(start("dashboard", "--server", address, *sys.argv[1:]).wait())
