"""`mpc-service show`."""

from typing import Annotated

import typer

from mpc_service.cli.options import Json, Name, Server, local_time, open_service, print_json, print_table


def show(
    name: Name,
    revisions: Annotated[bool, typer.Option("--revisions", help="List the revisions instead.")] = False,
    server: Server = None,
    json: Json = False,
) -> None:
    """Print a controller's state, steady target and spec. The output is itself a spec file."""
    from mpc_service.reports.targets import describe
    from mpc_service.spec.files import format_document

    with open_service(server) as service:
        controller = service.get(name)
        if revisions and json:
            print_json(controller.revisions())
        elif revisions:
            print_table(
                ("Revision", "Time", "Author", "Changes"),
                (
                    (each.number, local_time(each.time), each.author, "\n".join(each.changes) or None)
                    for each in controller.revisions()
                ),
            )
        else:
            facts = {key: getattr(controller, key) for key in ("name", "revision", "etag", "sequence", "mode")}
            spec = controller.spec
            plan = service.plan(name)[1]
            economics = plan.economics if plan else None
            if json:
                print_json({**facts, "setpoints": controller.setpoints, "economics": economics, "spec": spec})
            else:
                print("".join(f"# {key}: {value}\n" for key, value in facts.items()), end="")
                if economics:
                    print("# steady target:", *describe(economics, spec), sep="\n#   ")
                print(format_document(spec.to_dict()), end="")
