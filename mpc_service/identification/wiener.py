"""A static network after an identified linear model."""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from mpc_service.dynamics.network import StaticNetwork
from mpc_service.dynamics.system import Array
from mpc_service.errors import InputError
from mpc_service.identification.fitting import OutputModel
from mpc_service.identification.logs.record import Record
from mpc_service.identification.network import Trainer, blank_network
from mpc_service.identification.result import Fit
from mpc_service.identification.tuning import Document, shortest_sample_time
from mpc_service.identification.views import SAMPLES
from mpc_service.spec.models import Network, Wiener
from mpc_service.spec.schema import Spec


def fit_network(document: Document, record: Record, models: Sequence[OutputModel]) -> Network | None:
    """The network from the linear outputs of `document` to the readings in `record`, which is in absolute values.

    It gives only the outputs that it improves, and is None if there are none.
    """
    outputs = [each["name"] for each in document["outputs"]]
    if ramps := [name for name, model in zip(outputs, models, strict=True) if model.integrating]:
        raise InputError(f"--network: {ramps[0]} integrates, so it has no static curve to learn; leave the option out")
    stride = max(len(record.time) / SAMPLES, shortest_sample_time(models) / record.interval)
    record = record.coarse(math.ceil(min(stride, record.duration / record.interval / 10)))
    names = [each["name"] for each in (*document["inputs"], *document.get("disturbances", ()))] + outputs
    columns = np.vstack([record.drivers, record.outputs])
    runs = [dict(zip(names, columns[:, part], strict=True)) for part in record.segments]
    channels = [each for model in models for each in model.channels]
    horizon = math.ceil(max(each.delay + 2 * each.slowest for each in channels) / record.interval)
    controller = {"kind": "mpc", "prediction_horizon": min(max(horizon, 10), 100), "control_horizon": 1}
    spec = Spec.from_dict(document | {"sample_time": record.interval, "controller": controller})
    modelled = [name for name, model in zip(outputs, models, strict=True) if model.channels]
    trained = Trainer(spec, blank_network(spec, modelled, (6,), "outputs"), runs, None, every_output=False).train()
    return trained.model.network if trained and isinstance(trained.model, Wiener) else None


def outputs_improved(
    network: Network | None, linear: Mapping[str, Fit], bent: Mapping[str, Fit]
) -> tuple[list[str], list[str]]:
    """The outputs whose validation fit the network raises, and a note on every output."""
    kept = []
    notes = []
    for name in linear:
        without = linear[name].validation
        with_it = bent[name].validation
        if not network or name not in network.outputs:
            notes.append(f"{name} stays linear: a network did not predict the end of the log better")
        elif without is None or with_it is None:  # then the end of the log, where it did better, is the only test
            kept.append(name)
        elif with_it > without:
            kept.append(name)
            notes.append(f"{name}: without the network, the validation fit is {without:.1f}%")
        else:
            notes.append(f"{name} stays linear: with a network the validation fit is {with_it:.1f}%, no better")
    return kept, notes


def only_for(outputs: Collection[str], network: Network | None) -> Network | None:
    """The network cut down to these outputs, or None if it gives none of them."""
    if not network or not (rows := [row for row, name in enumerate(network.outputs) if name in outputs]):
        return None
    *hidden, last = network.layers
    layer = {"weights": [last.weights[row] for row in rows], "biases": [last.biases[row] for row in rows]}
    kept = {"outputs": [network.outputs[row] for row in rows], "layers": [*hidden, layer]}
    return Network.from_dict(network.to_dict() | kept)


def through_network(network: Network, document: Document, responses: Array) -> Array:
    """The linear `responses` with the network's outputs in their places."""
    names = [each["name"] for each in document["outputs"]]
    responses = responses.copy()
    responses[[names.index(name) for name in network.outputs]] = StaticNetwork(network)(responses.T).T
    return responses
