"""What the page may ask. Each answer is read from the server afresh, so the dashboard has no state of its own."""

import time
from collections.abc import Callable
from typing import Annotated, Any

from pydantic import Field

from mpc_service.client.service import Service
from mpc_service.dashboard.form import form
from mpc_service.errors import InputError
from mpc_service.reports import assessment
from mpc_service.reports.review import margins_table, verdict
from mpc_service.reports.tables import rate_text
from mpc_service.reports.targets import describe
from mpc_service.runtime.rules import Revision
from mpc_service.spec.base import Count, Section
from mpc_service.spec.files import parse_document
from mpc_service.spec.patching import parse_changes, parse_value
from mpc_service.spec.tracking import tracked

WINDOW = 5_000  # samples of a trend

Answer = dict[str, Any]


class _Named(Section):
    name: str


class _Window(_Named):
    last: Annotated[int, Field(ge=1, le=WINDOW)]
    after: Annotated[int, Field(ge=0)] = 0


class _Change(_Named):
    etag: Annotated[str, Field(min_length=1)]
    fields: dict[str, str] = Field(default_factory=dict)
    lines: str = ""
    rollback: Count | None = None
    force: bool = False


class _Assess(_Named):
    parameters: str = ""


class _Switch(_Named):
    mode: str


class _Entry(_Named):
    output: str
    text: str


def controllers(service: Service, _: object) -> Answer:
    """How every controller is doing."""
    return {"controllers": service.summaries(), "caller": service.caller(), "now": time.time()}


def design(service: Service, query: object) -> Answer:
    """What changes only with a re-tune: the signals, the form and the revisions."""
    revisions = service.get(_Named.from_dict(query, InputError).name).revisions()
    spec = revisions[-1].spec
    shown = spec.model_dump(include={"name", "sample_time", "inputs", "outputs", "disturbances"})
    steered = tracked(spec)
    for each in shown["inputs"]:
        each["rate"] = each["max_rate"] and rate_text(each["max_rate"])
    for each in shown["outputs"]:
        each["tracked"] = each["name"] in steered or bool(each["band"])
    return {
        "etag": revisions[-1].etag,
        "spec": shown,
        "economic": spec.signals.economic,
        "parameters": list(getattr(spec.model, "parameters", ())),
        "kind": spec.controller.kind,
        "form": form(spec),
        "revisions": [_describe(each) for each in revisions],
    }


def trend(service: Service, query: object) -> Answer:
    """The steps that the page lacks, and what the newest of them predicts."""
    asked = _Window.from_dict(query, InputError)
    controller = service.get(asked.name)
    sequence, plan = service.plan(asked.name)
    records = service.history(asked.name, after=max(asked.after, sequence - asked.last))
    return {
        "records": [each for each in records if each.move.sequence <= sequence],
        "plan": plan,
        "etag": controller.etag,
        "mode": controller.mode,
        "setpoints": controller.setpoints,
        "caller": service.caller(),
        "now": time.time(),
    }


def review(service: Service, body: object) -> Answer:
    """What a change would alter, the review of the design that it would give, and where its target would be."""
    revision = _retune(service, body, dry_run=True)
    assert revision.review
    plan = service.plan(_Change.from_dict(body, InputError).name)[1]
    before, after = plan.economics if plan else None, revision.economics
    return {
        "changes": revision.changes,
        "target": list(describe(after, revision.spec, before)) if after else [],
        "economic": revision.spec.signals.economic,
        "passed": revision.review.passed,
        "verdict": verdict(revision.review),
        "findings": revision.review.findings,
        "margins": margins_table(revision.review).rows,
        "gains": [[min(each, 1e3) for each in margin.gain] for margin in revision.review.margins.values()],
        "figures": [(name, f"{value:.7g}") for name, value in revision.review.figures.items()],
    }


def assess(service: Service, body: object) -> Answer:
    """The findings on the history, and the repair as lines for the form."""
    asked = _Assess.from_dict(body, InputError)
    found = service.get(asked.name).assess(parameters=asked.parameters.replace(",", " ").split())
    return {"verdict": assessment.verdict(found), "findings": found.findings, "lines": assessment.change_lines(found)}


def apply(service: Service, body: object) -> Answer:
    """Make a change. Its etag ties it to the spec that it was reviewed on."""
    return {"number": _retune(service, body, dry_run=False).number}


def mode(service: Service, body: object) -> Answer:
    """Switch between automatic and manual."""
    asked = _Switch.from_dict(body, InputError)
    service.get(asked.name).set_mode(asked.mode)
    return {}


def setpoint(service: Service, body: object) -> Answer:
    """Set one setpoint, without a step or a new revision."""
    asked = _Entry.from_dict(body, InputError)
    service.get(asked.name).set_setpoints({asked.output: parse_document(asked.text, f"setpoints.{asked.output}")})
    return {}


ROUTES: dict[tuple[str, str], Callable[[Service, object], Answer]] = {
    ("GET", "/api/controllers"): controllers,
    ("GET", "/api/design"): design,
    ("GET", "/api/trend"): trend,
    ("POST", "/api/review"): review,
    ("POST", "/api/assess"): assess,
    ("POST", "/api/apply"): apply,
    ("POST", "/api/mode"): mode,
    ("POST", "/api/setpoint"): setpoint,
}


def _retune(service: Service, body: object, dry_run: bool) -> Revision:
    asked = _Change.from_dict(body, InputError)
    changes = {path: parse_value(path, text) for path, text in asked.fields.items()}
    typed = parse_changes(line for line in asked.lines.splitlines() if line.strip())
    if twice := changes.keys() & typed.keys():
        raise InputError(f"{min(twice)}: is changed both in its field and by its path; keep one")
    if (asked.rollback is None) != bool(changes or typed):
        raise InputError("change: give new values, or else a revision to roll back to")
    controller = service.get(asked.name)
    if asked.rollback:
        return controller.rollback(asked.rollback, etag=asked.etag, dry_run=dry_run, force=asked.force)
    return controller.retune(changes | typed, etag=asked.etag, dry_run=dry_run, force=asked.force)


def _describe(revision: Revision) -> Answer:
    """With its limits, so that a trend shows those that held at the time."""
    limits = {"__all__": {"min", "max", "band"}}
    return {
        "number": revision.number,
        "time": revision.time,
        "author": revision.author,
        "changes": revision.changes,
        "limits": revision.spec.model_dump(include={"inputs": limits, "outputs": limits}),
    }
