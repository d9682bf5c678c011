"""`mpc-service serve`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from mpc_service.cli.options import LOCAL_SERVER


def serve(
    listen: Annotated[
        str, Option(metavar="HOST:PORT", help="Where to listen. Port 0 takes a free one.")
    ] = LOCAL_SERVER,
    store: Annotated[
        str,
        Option(
            metavar="FILE_OR_URL",
            envvar="MPC_SERVICE_STORE",
            help="A SQLite file, or a postgresql:// URL that several servers may share.",
        ),
    ] = "mpc-service.db",
    fsync: Annotated[
        bool, Option("--fsync", help="Wait for the disk before each answer, so that a power cut loses nothing.")
    ] = False,
    history: Annotated[
        int, Option(metavar="SAMPLES", min=1, max=10**15, help="How much of each controller's history to keep.")
    ] = 100_000,
    max_controllers: Annotated[int, Option(metavar="N", min=1, help="Refuse to create more.")] = 20_000,
    metrics: Annotated[str | None, Option(metavar="HOST:PORT", help="Serve Prometheus metrics here.")] = None,
    tls_cert: Annotated[Path | None, Option(metavar="FILE", help="The server's certificate chain, as PEM.")] = None,
    tls_key: Annotated[Path | None, Option(metavar="FILE", help="Its private key, as PEM.")] = None,
    tokens: Annotated[
        Path | None, Option(metavar="FILE", help="Admit only the tokens that `mpc-service token` put here.")
    ] = None,
    insecure: Annotated[
        bool, Option("--insecure", help="Allow an address other than loopback without TLS and tokens.")
    ] = False,
    on_demand: Annotated[
        bool, Option("--on-demand", help="Behind a proxy: hold only the controllers that this server is asked for.")
    ] = False,
    http: Annotated[str | None, Option(metavar="HOST:PORT", help="Serve the API as JSON over HTTP here too.")] = None,
) -> None:
    """Host controllers over gRPC until stopped."""
    from mpc_service.server import app
    from mpc_service.server.settings import Settings

    settings = Settings(
        listen, store, fsync, history, max_controllers, metrics, tls_cert, tls_key, tokens, insecure, on_demand, http
    )
    app.serve(settings, lambda line: print(line, flush=True))
