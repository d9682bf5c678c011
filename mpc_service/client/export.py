"""A controller's history as a spreadsheet."""

import csv
from collections.abc import Iterable, Iterator
from pathlib import Path

from mpc_service.client.records import Record
from mpc_service.errors import InputError
from mpc_service.identification.logs.times import PLANT_TIME
from mpc_service.runtime.signals.reasons import in_words
from mpc_service.spec.files import spreadsheet_text
from mpc_service.spec.schema import Spec


def write_csv(path: Path, spec: Spec, records: Iterable[Record]) -> None:
    """One row per step. A signal's own name heads its measurement, or the move of an input."""
    if path.is_file() and path.stat().st_size:
        with path.open("rb") as old:
            if not old.read(30).startswith(b"time,sequence,revision,status,"):
                raise InputError(f"--csv: {path} exists and is not an exported history; give another name")
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows(history_rows(spec, records))


def history_rows(spec: Spec, records: Iterable[Record]) -> Iterator[list[object]]:
    """The header, and then a row for each step."""
    inputs, outputs, disturbances = (
        [each.name for each in group] for group in (spec.inputs, spec.outputs, spec.disturbances)
    )
    estimated = outputs + [each.name for each in spec.disturbances if not each.measured]
    disturbances = [name for name in disturbances if name not in estimated]
    estimated += [each.name for each in getattr(spec.model, "states", ()) if each.name not in estimated]
    header = [
        *("time", "sequence", "revision", "status", *outputs, *inputs, *disturbances),
        *(f"{name}_setpoint" for name in outputs),
        *(f"{name}_applied" for name in inputs),
        *(f"{name}_estimate" for name in estimated),
        "active_limits",
        "health",
        "measured_ago",
        *(f"{name}_target" for name in (*outputs, *inputs)),
        "limits",
        "prices",
        "advisory",
        PLANT_TIME,
    ]
    yield list(map(spreadsheet_text, header))
    for record in records:
        move = record.move
        yield [
            *(record.time.isoformat(timespec="milliseconds"), move.sequence, move.revision, move.status),
            *map(record.measurements.get, outputs),
            *map(move.inputs.get, inputs),
            *map(record.disturbances.get, disturbances),
            *map(record.setpoints.get, outputs),
            *map(record.applied.get, inputs),
            *map(move.estimates.get, estimated),
            " ".join(move.active_limits),
            spreadsheet_text(in_words(move.health)),
            _listed(record.measured_ago),
            *map(move.targets.get, (*outputs, *inputs)),
            *map(_listed, (record.limits, record.prices)),
            int(record.advisory),
            float(f"{(move.sequence - 1) * spec.sample_time:.15g}"),
        ]


def _listed(values: dict[str, float]) -> str:
    return spreadsheet_text("; ".join(f"{name}: {value:.12g}" for name, value in values.items()))
