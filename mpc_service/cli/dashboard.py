"""`mpc-service dashboard`."""

from contextlib import suppress
from typing import Annotated

from typer import Option

from mpc_service.cli.options import Server, open_service


def dashboard(
    listen: Annotated[
        str, Option(metavar="HOST:PORT", help="Where to serve the page: a loopback address. Port 0 takes a free one.")
    ] = "127.0.0.1:8050",
    server: Server = None,
) -> None:
    """Serve a local page on which to watch and re-tune a server's controllers."""
    from mpc_service.dashboard.web import Dashboard

    with open_service(server) as service, Dashboard(service, listen) as page, suppress(KeyboardInterrupt):
        service.caller()  # a wrong address or token is better told here than on the page
        print(f"The dashboard is at {page.link}", flush=True)
        page.serve_forever()
