"""The `model` section: the plant in deviations from nominal."""

import math
from typing import Annotated, Literal, Self, TypeVar

from pydantic import Field, model_validator

from mpc_service.spec import limits
from mpc_service.spec.base import Matrix, Name, NonNegative, Number, Positive, Section, count, invalid
from mpc_service.spec.equations import EquationsModel
from mpc_service.spec.signals import Signal, Signals, require_among

Polynomial = Annotated[tuple[Number, ...], Field(min_length=1, max_length=limits.POLYNOMIAL_ORDER + 1)]
Names = Annotated[tuple[Name, ...], Field(min_length=1, max_length=2 * limits.SIGNALS)]
T = TypeVar("T")


class StateSpace(Section):
    """dx/dt (or the next x) = A x + B v and y = C x + D v, where v is the inputs, then the disturbances."""

    kind: Literal["state_space"]
    time: Literal["continuous", "discrete"]
    """Continuous time is in seconds. A discrete model steps once per sample."""
    A: Annotated[Matrix, Field(min_length=1)]
    """States x states."""
    B: Matrix
    """States x (inputs, then disturbances)."""
    C: Matrix
    """Outputs x states."""
    D: Matrix | None = None
    """Outputs x (inputs, then disturbances). Zero if left out."""
    input_names: Names | None = None
    """The input or disturbance of each column of B and D, if they are in another order than the spec's."""
    output_names: Names | None = None
    """The output of each row of C and D, likewise."""
    sample_time: Positive | None = None
    """The seconds for which a discrete model was made. If given, it must be the spec's."""

    def ordered_as(self, signals: Signals) -> Self:
        """With its rows and columns in the order of the signals, which `check` has passed."""
        columns = _order(self.input_names, signals.drivers)
        rows = _order(self.output_names, signals.outputs)
        changes = {
            "B": tuple(_picked(row, columns) for row in self.B),
            "C": _picked(self.C, rows),
            "D": self.D and tuple(_picked(row, columns) for row in _picked(self.D, rows)),
            "input_names": self.input_names and _picked(self.input_names, columns),
            "output_names": self.output_names and _picked(self.output_names, rows),
        }
        return self.model_copy(update={key: value for key, value in changes.items() if value != getattr(self, key)})

    def check(self, signals: Signals, field: str) -> None:
        """Refuse matrices that do not fit the signals."""
        _require_sample_time(self, signals, field)
        _require_names(f"{field}.input_names", self.input_names, signals.drivers, signals, "input or disturbance")
        _require_names(f"{field}.output_names", self.output_names, signals.outputs, signals, "output")
        states = len(self.A)
        outputs = len(signals.outputs)
        drivers = len(signals.drivers)
        columns = f"{count(signals.inputs, 'input')} and {count(signals.disturbances, 'disturbance')}"
        require_shape(f"{field}.A", self.A, states, states, "square")
        require_shape(f"{field}.B", self.B, states, drivers, columns)
        require_shape(f"{field}.C", self.C, outputs, states, count(signals.outputs, "output"))
        if self.D is not None:
            require_shape(f"{field}.D", self.D, outputs, drivers, columns)


class Entry(Section):
    """One transfer function, num / den, after a dead time."""

    output: Name
    """The output that responds."""
    input: Name
    """The input or disturbance that drives it."""
    num: Polynomial
    """Coefficients in descending powers of s, or of z."""
    den: Polynomial
    """Coefficients in descending powers of s, or of z."""
    delay: NonNegative = 0.0
    """Dead time in seconds."""

    @model_validator(mode="after")
    def _proper(self) -> Self:
        if not any(self.den):
            raise invalid("den", "must not be zero")
        # A conversion from state space leaves residues such as 4e-16 where the leading coefficients are zero.
        excess = self.num[: -self.order - 1]
        kept = self.num[-self.order - 1 :]
        if max(map(abs, excess), default=0) > 1e-14 * max(map(abs, kept)):
            raise invalid("num", f"has degree {_degree(self.num)}, more than den's {self.order}; add a lag")
        return self

    @property
    def order(self) -> int:
        """The degree of the denominator."""
        return _degree(self.den)

    def delay_samples(self, sample_time: float) -> float:
        """The dead time in samples; a whole number if only rounding keeps it from being one."""
        samples = self.delay / sample_time
        return float(round(samples)) if math.isclose(samples, round(samples), abs_tol=1e-9) else samples


class TransferMatrix(Section):
    """A transfer function for each pair of signals. A pair left out is zero."""

    kind: Literal["transfer_matrix"]
    time: Literal["continuous", "discrete"]
    """Continuous time is in seconds. A discrete model steps once per sample."""
    entries: Annotated[tuple[Entry, ...], Field(min_length=1)]
    """The pairs that are not zero."""
    sample_time: Positive | None = None
    """The seconds for which a discrete model was made. If given, it must be the spec's."""

    def check(self, signals: Signals, field: str) -> None:
        """Refuse entries that do not fit the signals."""
        _require_sample_time(self, signals, field)
        pairs: set[tuple[str, str]] = set()
        longest: dict[str, int] = {}
        for index, entry in enumerate(self.entries):
            at = f"{field}.entries[{index}]"
            require_among(f"{at}.output", entry.output, signals.outputs, "output")
            require_among(f"{at}.input", entry.input, signals.drivers, "input or disturbance")
            if (entry.output, entry.input) in pairs:
                raise invalid(at, f"{entry.input} to {entry.output} is given twice")
            pairs.add((entry.output, entry.input))
            delay = entry.delay_samples(signals.sample_time)
            if delay > limits.DELAY_SAMPLES:
                raise invalid(f"{at}.delay", f"{delay:g} samples is more than the limit of {limits.DELAY_SAMPLES}")
            if self.time == "discrete" and not delay.is_integer():
                raise invalid(f"{at}.delay", f"a discrete model needs whole samples, got {delay:g} samples")
            longest[entry.input] = max(longest.get(entry.input, 0), math.ceil(delay))
        states = sum(longest.values()) + sum(entry.order for entry in self.entries)
        if states > limits.STATES:
            raise invalid(field, f"{states} states with dead times is more than the limit of {limits.STATES}")


LinearModel = Annotated[StateSpace | TransferMatrix, Field(discriminator="kind")]


class Layer(Section):
    """weights x + biases."""

    weights: Annotated[Matrix, Field(min_length=1)]
    """A row for each of its outputs."""
    biases: tuple[Number, ...]
    """One for each of its outputs."""


class Network(Section):
    """A static network with tanh between its layers. It works on deviations from nominal, in the user's units."""

    outputs: Annotated[tuple[Name, ...], Field(min_length=1, max_length=limits.SIGNALS)]
    """The outputs that it gives, in place of the linear model's."""
    inputs: Literal["state", "outputs"] = "state"
    """What it is fed: the state of a state-space model, or all the linear model's outputs."""
    layers: Annotated[tuple[Layer, ...], Field(min_length=1, max_length=limits.NETWORK_LAYERS)]
    """From its inputs to its outputs."""
    input_min: tuple[Number, ...] = ()
    """The least of each input in training."""
    input_max: tuple[Number, ...] = ()
    """The greatest of each input in training."""
    gain_limit: Annotated[Number, Field(ge=1)] = 4.0
    """By what factor, either way, its gain may differ from the linear model's and still be used."""


class Wiener(Section):
    """A linear model followed by a static network on chosen outputs."""

    kind: Literal["wiener"]
    linear: LinearModel
    """The dynamics, and the outputs that the network leaves alone."""
    network: Network
    """The static nonlinearity."""

    def ordered_as(self, signals: Signals) -> Self:
        """With its linear model's rows and columns in the order of the signals."""
        if not isinstance(self.linear, StateSpace):
            return self
        return self.model_copy(update={"linear": self.linear.ordered_as(signals)})

    def check(self, signals: Signals, field: str) -> None:
        """Refuse a network that does not fit the linear model."""
        self.linear.check(signals, f"{field}.linear")
        network = self.network
        at = f"{field}.network"
        for name in network.outputs:
            require_among(f"{at}.outputs", name, signals.outputs, "output")
        if len(set(network.outputs)) < len(network.outputs):
            raise invalid(f"{at}.outputs", "names an output twice")
        if network.inputs == "state" and not isinstance(self.linear, StateSpace):
            raise invalid(f"{at}.inputs", "a transfer matrix has no state to feed a network; use outputs")
        size = len(
            self.linear.A if network.inputs == "state" and isinstance(self.linear, StateSpace) else signals.outputs
        )
        if (len(network.input_min), len(network.input_max)) not in ((0, 0), (size, size)):
            raise invalid(f"{at}.input_min", f"input_min and input_max must both have {size} values, or be left out")
        if any(low > high for low, high in zip(network.input_min, network.input_max, strict=True)):
            raise invalid(f"{at}.input_min", "must not exceed input_max")
        if (weights := sum(len(row) for each in network.layers for row in each.weights)) > limits.NETWORK_WEIGHTS:
            raise invalid(f"{at}.layers", f"{weights} weights is more than the limit of {limits.NETWORK_WEIGHTS}")
        for index, layer in enumerate(network.layers):
            rows = len(network.outputs if layer is network.layers[-1] else layer.weights)
            require_shape(f"{at}.layers[{index}].weights", layer.weights, rows, size, "its outputs x its inputs")
            if len(layer.biases) != rows:
                raise invalid(f"{at}.layers[{index}].biases", f"expected {rows} values, got {len(layer.biases)}")
            size = rows


Model = Annotated[StateSpace | TransferMatrix | Wiener | EquationsModel, Field(discriminator="kind")]


def require_shape(field: str, matrix: Matrix, rows: int, columns: int, why: str) -> None:
    """Refuse a matrix that is not `rows` x `columns`."""
    widths = {len(row) for row in matrix} or {0}
    if len(matrix) != rows or widths != {columns}:
        got = f"{len(matrix)} x {widths.pop()}" if len(widths) == 1 else "rows of unequal length"
        raise invalid(field, f"expected {rows} x {columns} ({why}), got {got}")


def _require_sample_time(model: StateSpace | TransferMatrix, signals: Signals, field: str) -> None:
    if model.sample_time is None:
        return
    if model.time == "continuous":
        raise invalid(f"{field}.sample_time", "a continuous model has none; remove it, or set time: discrete")
    if not math.isclose(model.sample_time, signals.sample_time, rel_tol=1e-6):
        cause = f"the model is sampled every {model.sample_time:g} s, but the spec every {signals.sample_time:g} s"
        raise invalid(f"{field}.sample_time", f"{cause}; make them equal, or give the model in continuous time")


def _require_names(
    field: str, names: tuple[str, ...] | None, group: tuple[Signal, ...], signals: Signals, noun: str
) -> None:
    """Labels that have nothing in common with the spec's names, such as u1 and u2, leave the order to the spec."""
    if names is None:
        return
    if len(names) != len(group):
        raise invalid(field, f"expected {len(group)} ({', '.join(each.name for each in group)}), got {len(names)}")
    if {name.casefold() for name in names} & {name.casefold() for name in signals.names}:
        for name in names:
            require_among(field, name, group, noun)
            if names.count(name) > 1:
                raise invalid(field, f"names {name!r} twice")


def _order(names: tuple[str, ...] | None, group: tuple[Signal, ...]) -> list[int]:
    """The place of each signal among `names`, or its own place if they do not have it."""
    return [names.index(each.name) if names and each.name in names else place for place, each in enumerate(group)]


def _picked(items: tuple[T, ...], places: list[int]) -> tuple[T, ...]:
    return tuple(items[place] for place in places)


def _degree(polynomial: tuple[float, ...]) -> int:
    return next((len(polynomial) - 1 - index for index, value in enumerate(polynomial) if value), 0)
