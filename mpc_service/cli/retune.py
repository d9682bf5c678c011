"""`mpc-service retune`."""

from dataclasses import asdict
from typing import Annotated

import typer

from mpc_service.cli.options import Json, Name, Server, console, open_service, print_json
from mpc_service.errors import InputError


def retune(
    name: Name,
    changes: Annotated[
        list[str] | None,
        typer.Argument(metavar="[PATH=VALUE]...", help="Such as outputs.top.weight=5. null restores a default."),
    ] = None,
    spec: Annotated[
        str | None, typer.Option(metavar="FILE", help="Replace the whole spec, then apply the changes.")
    ] = None,
    rollback: Annotated[int | None, typer.Option(metavar="REVISION", help="Go back to this revision's spec.")] = None,
    etag: Annotated[str | None, typer.Option(help="Refuse if the controller no longer has this etag.")] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Review the change and show its target, but do not apply it.")
    ] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Apply it even if it makes the nominal loop unstable.")
    ] = False,
    server: Server = None,
    json: Json = False,
) -> None:
    """Re-tune a running controller, wholly or not at all."""
    from mpc_service.spec.loading import load_spec
    from mpc_service.spec.patching import parse_changes, patch

    if (rollback is None) != bool(changes or spec):
        raise InputError("retune: give PATH=VALUE changes or --spec, or else --rollback")
    values = parse_changes(changes or [])
    with open_service(server) as service:
        controller = service.get(name)
        if rollback is not None:
            revision = controller.rollback(rollback, etag=etag, dry_run=dry_run, force=force)
        else:
            revision = controller.retune(
                patch(load_spec(spec), values) if spec else values, etag=etag, dry_run=dry_run, force=force
            )
        plan = service.plan(name)[1] if revision.economics else None
    if json:
        print_json({**asdict(revision), "etag": revision.etag, "applied": not dry_run})
        return
    print(f"{name} {'would be' if dry_run else 'is now'} at revision {revision.number}:")
    for line in revision.changes or ("no field differs",):
        print(f"  {line}")
    if revision.economics:
        from mpc_service.reports.targets import describe

        lines = describe(revision.economics, revision.spec, plan.economics if plan else None)
        print("The steady target would be:", *lines, sep="\n  ")
    if revision.review:
        from mpc_service.reports.review import findings_table, margins_table, verdict

        tables = findings_table(revision.review.findings), margins_table(revision.review)
        console.print(*[each for each in tables if each.rows], verdict(revision.review))
