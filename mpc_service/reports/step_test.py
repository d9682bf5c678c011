"""A planned step test as tables."""

from mpc_service.experiments.step_test import StepTest
from mpc_service.reports.tables import Cell, Table
from mpc_service.spec.schema import Spec


def elapsed(seconds: float) -> str:
    """As hours, minutes and seconds, such as 26:05:00."""
    minutes, rest = divmod(round(seconds, 6), 60)
    return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{'0' * (rest < 10)}{rest:g}"


def move_table(test: StepTest) -> Table:
    """What the operator does, and when."""
    rows: list[list[Cell]] = [
        [elapsed(each.time), each.input, f"{each.to:.12g}", elapsed(each.ramp) if each.ramp else "at once"]
        for each in test.moves
    ]
    return Table(["Time", "Move", "To", "Over"], rows, labels=2)


def range_table(spec: Spec, test: StepTest) -> Table:
    """How far each signal goes, beside its limits."""
    rows: list[list[Cell]] = []
    for each in (*spec.inputs, *spec.outputs):
        band = getattr(each, "band", None)
        settling = test.settling.get(each.name)
        low, high = (each.nominal - band, each.nominal + band) if band else (each.min, each.max)
        values = (None if value is None else f"{value:.6g}" for value in (low, *test.ranges[each.name], high))
        rows.append([each.name, *values, elapsed(settling) if settling else None])
    return Table(["Signal", "Lower limit", "Lowest in the test", "Highest", "Upper limit", "Settles in"], rows)
