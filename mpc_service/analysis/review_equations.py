"""The checks of a review that look for slips in a model of equations."""

from collections.abc import Iterator

from mpc_service.analysis.findings import Finding, Severity
from mpc_service.estimation.augmented import AugmentedModel

_SETTLED = 0.01  # of a mode, after one sample


def equations(model: AugmentedModel) -> Iterator[Finding]:
    """Derivatives that are not per second, and a state's bound that looks like an operating limit."""
    if not model.states:
        return
    if model.equations.settings.time == "continuous" and model.plant.modes.radius < _SETTLED:
        message = "every state settles within one sample"
        yield Finding("design", Severity.WARNING, message, "check that the derivatives are per second")
    outputs = {each.name: each for each in model.signals.outputs}
    for state in model.states:
        for side in ("min", "max"):
            bound = getattr(state, side)
            output = outputs.get(state.name)
            if bound and output and not output.limited and abs(bound - output.nominal) < 3 * output.scale:
                message = f"the {side} of the state {state.name} says where the model holds, and is not controlled to"
                yield Finding("limits", Severity.WARNING, message, f"for a limit, set outputs.{state.name}.{side}")
