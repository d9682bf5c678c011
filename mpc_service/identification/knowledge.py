"""Steady gains that are not left to the fit: those that the engineer knows, and those that may be zero."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real

from mpc_service.analysis.findings import Finding, Severity
from mpc_service.errors import InputError, suggest
from mpc_service.identification.result import Gain

Known = Mapping[tuple[str, str], float | str]
"""For (output, input), a gain, or "+" or "-"."""

_CONTRADICTED = 2  # uncertainties, each of two standard errors


@dataclass
class Decision:
    """The gains that are fixed, and what the user is told of them."""

    fixed: dict[tuple[str, str], float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[Finding] = field(default_factory=list)

    def reported(self, fitted: Gain, refitted: Gain, known: Known) -> Gain:
        """A gain after the fixed ones were imposed, with the uncertainty that the data left it."""
        given = not isinstance(known.get((fitted.output, fitted.input), ""), str)
        if (fitted.output, fitted.input) not in self.fixed:
            return refitted
        return replace(
            refitted, uncertainty=fitted.uncertainty, poorly_determined=fitted.poorly_determined and not given
        )


def checked(known: object, outputs: Mapping[str, str], drivers: Mapping[str, str]) -> Known:
    """With the signals' own names. `outputs` and `drivers` give those for each way in which they may be written."""
    if not isinstance(known, Mapping):
        raise InputError(f"gains: must map (output, input) to a number, '+' or '-', got {type(known).__name__}")
    found: dict[tuple[str, str], float | str] = {}
    for pair, value in known.items():
        if not (isinstance(pair, tuple) and len(pair) == 2):
            raise InputError(f"gains: each key must be (output, input), got {pair!r:.80}")
        for name, names, role in zip(pair, (outputs, drivers), ("output", "input or disturbance"), strict=True):
            if name not in names:
                raise InputError(f"gains: {name!r:.80} is no {role}; {suggest(str(name), list(names))}")
        is_number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
        if not (is_number or (isinstance(value, str) and value in ("+", "-"))):
            raise InputError(
                f"gains: from {pair[1]} to {pair[0]} must be a finite number, '+' or '-', got {value!r:.40}"
            )
        found[outputs[pair[0]], drivers[pair[1]]] = float(value) if is_number else value
    return found


def decide(gains: Sequence[Gain], known: Known, inputs: Sequence[str]) -> Decision:
    """A gain that has the wrong sign is zero. So is one of no known sign that the data cannot tell from zero."""
    decision = Decision()
    telling = any(each.input in inputs and _is_clear(each) for each in gains)
    telling |= any(pair[1] in inputs and value for pair, value in known.items())
    if not telling:  # with every gain zero, there would be no controller
        message = "no input's steady gain can be told from zero, so the spec keeps the best guesses"
        decision.warnings.append(Finding("gain", Severity.ERROR, message, "test with larger steps, or give --gain"))
    for each in gains:
        pair = (each.output, each.input)
        uncertainty = each.uncertainty or 0.0
        name = f"the steady gain from {each.input} to {each.output}"
        fitted = f"{each.gain:.3g} ± {uncertainty:.2g}"
        given = known.get(pair)
        if given is None and telling and each.gain and not _is_clear(each):
            decision.fixed[pair] = 0.0
            decision.notes.append(f"{name}, {fitted}, cannot be told from zero, so it is zero; --gain gives another")
        elif isinstance(given, str) and each.gain * float(f"{given}1") <= 0:
            decision.fixed[pair] = 0.0
            decision.notes.append(f"{name}, {fitted}, does not have the sign {given}, so it is zero")
        elif isinstance(given, float):
            decision.fixed[pair] = given
        gap = abs(decision.fixed.get(pair, each.gain) - each.gain)
        if each.gain and gap > max(_CONTRADICTED * uncertainty, 0.1 * abs(each.gain)):
            message = f"{name} was given as {given}, but the log shows {fitted}"
            decision.warnings.append(Finding("gain", Severity.WARNING, message, "check its sign and its units"))
    return decision


def _is_clear(gain: Gain) -> bool:
    return abs(gain.gain) > (gain.uncertainty or 0)
