"""How the loops of one model interact: gains, bandwidths, relative gains and a pairing."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpc_service.analysis import pairing
from mpc_service.analysis.channels import Split, channels
from mpc_service.analysis.systems import decay
from mpc_service.dynamics.system import Array
from mpc_service.spec.schema import Spec

Matrix = list[list[float]]
_PER_DECADE = 100


@dataclass(frozen=True)
class Loop:
    """Outputs and the inputs that should control them. With more than one, it needs a multivariable controller."""

    outputs: list[str]
    inputs: list[str]


@dataclass(frozen=True)
class Interaction:
    """One model's measures, with a row for each output and a column for each input.

    A measure that is undefined is None, and `notes` says why.
    """

    name: str
    gains: Matrix
    """Steady gains in the signals' own units. That of a channel with k `integrators` is per second to the k."""
    integrators: list[list[int]]
    scaled_gains: Matrix
    singular_values: list[float]
    """Of the scaled gains."""
    condition_number: float | None
    bandwidths: list[list[float | None]]
    """In rad/s: where each gain first falls to 0.707 of its steady value."""
    rga: Matrix | None
    erga: Matrix | None
    """The effective RGA: that of gain times bandwidth."""
    pairing: list[Loop] | None
    niederlinski: float | None
    """Of the pairing."""
    notes: list[str]


class Response(NamedTuple):
    """A channel near δ = 0, where it is gain / δ^integrators, and its relative magnitude at other frequencies."""

    gain: float
    integrators: int
    grows: bool
    frequencies: Array
    magnitudes: Array

    @classmethod
    def of(cls, channel: Split) -> "Response":
        """Measure a channel."""
        system, unstable = channel.system, channel.unstable
        integrators = int((np.abs(unstable.poles) < channel.integrator_threshold).sum())
        speeds: Array = np.abs(system.poles[np.abs(system.poles) >= channel.integrator_threshold])
        low = 1e-3 * speeds.min(initial=1 / channel.sample_time)
        high = np.pi / system.period if system.period else 1e4 * speeds.max(initial=1 / channel.sample_time)
        frequencies = np.geomspace(low, high, round(_PER_DECADE * np.log10(high / low)))
        points = system.operator_at(frequencies)
        magnitudes = abs(system.transfer_at(points)[:, 0, 0] * points**integrators)
        if integrators:
            poles = unstable.poles[np.abs(unstable.poles) >= channel.integrator_threshold]
            # The unstable part's numerator is C adj(δ - A) B, which at δ = 0 is this determinant.
            bordered = np.block([[-unstable.A, unstable.B], [-unstable.C, unstable.D]])
            gain = float(np.linalg.det(bordered) / np.prod(-poles).real)
        else:
            gain = system.gain.item()
            if abs(gain) <= 1e-12 * (abs(system.D) + abs(system.C) @ abs(np.linalg.solve(system.A, system.B))).item():
                gain = 0.0
        grows = bool((decay(unstable.poles, unstable.period) < -channel.integrator_threshold).any())
        return cls(gain, integrators, grows, frequencies, magnitudes / (abs(gain) or np.inf))

    @property
    def bandwidth(self) -> float:
        """In rad/s. It is NaN without a steady gain, and infinite if the gain never falls so far."""
        margins = np.log(self.magnitudes.clip(1e-300) * np.sqrt(2))
        if not self.gain or margins.min() >= 0:
            return np.inf if self.gain else np.nan
        first = int((margins < 0).argmax())
        around = [first, max(first - 1, 0)]
        return float(np.exp(np.interp(0, margins[around], np.log(self.frequencies[around]))))


class Responses:
    """The responses of a model's channels from `inputs` to `outputs`."""

    def __init__(self, spec: Spec, outputs: Sequence[str], inputs: Sequence[str]) -> None:
        self.outputs = outputs
        self.inputs = inputs
        self.nyquist = np.pi / spec.sample_time
        self.each = {
            (outputs.index(output), inputs.index(driver)): Response.of(channel)
            for (output, driver), channel in channels(spec).items()
            if output in outputs and driver in inputs
        }
        self.gains, self.integrators, self.bandwidths = np.zeros((3, len(outputs), len(inputs)))
        self.bandwidths[:] = np.nan
        for at, each in self.each.items():
            self.gains[at] = each.gain
            self.integrators[at] = each.integrators
            self.bandwidths[at] = each.bandwidth

    def leading(self) -> Array:
        """The gains that are left as δ goes to 0, once each row or else each column is freed of its integrators."""
        counts = self.integrators
        choices = (np.where(counts == counts.max(axis=axis, keepdims=True), self.gains, 0) for axis in (1, 0))
        return max(choices, key=pairing.rank)

    def named(self, where: Iterable[Sequence[int]]) -> str:
        """Channels as words."""
        names = [f"{self.inputs[column]} to {self.outputs[row]}" for row, column in where]
        return ", ".join(names[:6]) + f" and {len(names) - 6} more" * (len(names) > 6)


def interaction(name: str, model: Responses, output_scales: Array, input_scales: Array) -> Interaction:
    """All the measures of one model."""
    scaling = input_scales / output_scales[:, None]
    gains = model.leading() * scaling
    bandwidths = model.bandwidths
    notes = []
    if model.integrators.any():
        notes.append(
            f"These channels integrate, so their gain and bandwidth are those of the output's rate: "
            f"{model.named(np.argwhere(model.integrators).tolist())}. Beside them, a channel that settles counts as 0."
        )
    fastest = bandwidths[np.isfinite(bandwidths)].max(initial=model.nyquist)
    if np.isinf(bandwidths).any():
        notes.append(
            f"These channels never fall to 0.707 of their steady gain, so the effective RGA gives them "
            f"{fastest:.3g} rad/s: {model.named(np.argwhere(np.isinf(bandwidths)).tolist())}."
        )
    effective = gains * np.nan_to_num(bandwidths, posinf=fastest)
    rga = pairing.relative_gains(gains)
    erga = None if rga is None else pairing.relative_gains(effective)
    blocks = None
    if rga is None:
        notes.append(_singular(model, gains))
    elif unstable := [at for at, each in model.each.items() if each.grows]:
        notes.append(
            f"No pairing is recommended, because the sign rules of the RGA and the Niederlinski index need a stable "
            f"plant, and these channels are unstable: {model.named(unstable)}. Stabilise them first, or use MPC."
        )
    else:
        if erga is None:
            notes.append("The effective gains are singular, so there is no effective RGA, and the RGA is used to pair.")
        blocks = pairing.recommend(gains, gains if erga is None else effective)
        notes += _cautions(model, gains, blocks)
    values = np.linalg.svd(gains, compute_uv=False)
    loops = [
        Loop([model.outputs[i] for i, _ in each], [model.inputs[j] for j in sorted(j for _, j in each)])
        for each in blocks or ()
    ]
    return Interaction(
        name=name,
        gains=model.gains.tolist(),
        integrators=model.integrators.astype(int).tolist(),
        scaled_gains=gains.tolist(),
        singular_values=values.tolist(),
        condition_number=None if rga is None or not values[-1] else float(values[0] / values[-1]),
        bandwidths=[[each if np.isfinite(each) else None for each in row] for row in bandwidths.tolist()],
        rga=None if rga is None else rga.tolist(),
        erga=None if erga is None else erga.tolist(),
        pairing=loops or None,
        niederlinski=pairing.niederlinski(gains, blocks) if blocks else None,
        notes=notes,
    )


def _singular(model: Responses, gains: Array) -> str:
    idle = [
        name for name, row in zip([*model.outputs, *model.inputs], [*gains, *gains.T], strict=True) if not row.any()
    ]
    hint = f" No steady gain involves {', '.join(idle)}." if idle else ""
    return (
        f"The steady gains have rank {pairing.rank(gains)} of {min(gains.shape)}, so there is no RGA and no pairing: "
        f"the outputs cannot be set independently.{hint}"
    )


def _cautions(model: Responses, gains: Array, blocks: list[pairing.Block] | None) -> list[str]:
    if blocks is None:
        return ["No pairing is recommended: the square part with the best relative gains is singular."]
    notes = []
    loops = [loop for block in blocks for loop in block]
    rows, columns = ([loop[side] for loop in loops] for side in (0, 1))
    spare = [name for at, name in enumerate(model.outputs) if at not in rows]
    if spare := spare + [name for at, name in enumerate(model.inputs) if at not in columns]:
        notes.append(
            f"The plant is not square, so its relative gains use the pseudo-inverse and depend on the scales. "
            f"Left unpaired: {', '.join(spare)}."
        )
    square = gains[np.ix_(rows, columns)]
    steady = dict(zip(loops, np.diag(square * np.linalg.inv(square).T), strict=True))
    if fragile := [block[0] for block in blocks if len(block) == 1 and steady[block[0]] < 0]:
        notes.append(
            f"These loops have a negative steady relative gain, so the plant may go unstable when a loop is in manual "
            f"or at a limit: {model.named(fragile)}."
        )
    return notes
