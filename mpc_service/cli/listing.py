"""`mpc-service list`."""

from mpc_service.cli.options import Json, Server, local_time, open_service, print_json, print_table
from mpc_service.runtime.signals.reasons import in_words


def listing(server: Server = None, json: Json = False) -> None:
    """List the controllers on a server."""
    with open_service(server) as service:
        summaries = service.summaries()
    if json:
        print_json(summaries)
    elif not summaries:
        print("There are no controllers. Add one with `mpc-service create NAME SPEC`.")
    else:
        print_table(
            ("Name", "Mode", "Status", "Revision", "Sequence", "Last step", "Unhealthy"),
            (
                (
                    each.name,
                    each.mode,
                    "damaged"
                    if each.damage
                    else "stale"
                    if each.stale
                    else "oscillating"
                    if each.oscillating
                    else each.status,
                    each.revision,
                    each.sequence,
                    local_time(each.last_step_time),
                    in_words(each.health) or None,
                )
                for each in summaries
            ),
        )
