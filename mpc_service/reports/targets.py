"""A steady target in words."""

from collections.abc import Iterator, Mapping

from mpc_service.reports.tables import number
from mpc_service.spec.schema import Spec
from mpc_service.spec.signals import Signal
from mpc_service.targets.selector import Economics

_KEYS = ("min", "max", "band", "setpoint")


def rounded(value: float, signal: Signal) -> str:
    """Six significant digits, and 0 for what only rounding keeps from it."""
    return f"{value if abs(value) > 1e-9 * signal.scale else 0:.6g}"


def reasons(economics: Economics, signal: Signal) -> tuple[str, str]:
    """The limit of this signal that holds the target, and what of it is given up. Either may be empty."""

    def own(by_path: Mapping[str, float]) -> list[tuple[str, float]]:
        paths = {key: f"{type(signal).__name__.lower()}s.{signal.name}.{key}" for key in _KEYS}
        return [(key, by_path[path]) for key, path in paths.items() if path in by_path]

    held = (f"{key}, worth {number(price)} a unit" if price > 0 else key for key, price in own(economics.limit_prices))
    return "; ".join(held), "; ".join(f"{key}, by {number(miss)}" for key, miss in own(economics.given_up))


def describe(economics: Economics, spec: Spec, before: Economics | None = None) -> Iterator[str]:
    """A line for each signal, and one for the cost. `before` is the target that this one would replace."""
    signals = (*spec.inputs, *spec.outputs)
    for each in signals:
        held, missed = reasons(economics, each)
        values = dict.fromkeys(rounded(target.targets[each.name], each) for target in (before, economics) if target)
        remarks = f"; held by {held}" * bool(held) + f"; gives up {missed}" * bool(missed)
        yield f"{each.name}: {' -> '.join(values)}{remarks}"
    if any(each.price for each in signals):
        yield f"cost: {economics.cost_now:.6g} now, {economics.cost_at_target:.6g} at the target"
