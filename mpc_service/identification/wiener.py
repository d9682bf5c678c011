"""A static network after an identified linear model."""

import math
from collections.abc import Sequence

import numpy as np

from mpc_service.dynamics.network import StaticNetwork
from mpc_service.dynamics.system import Array
from mpc_service.errors import InputError
from mpc_service.identification.fitting import OutputModel
from mpc_service.identification.logs.record import Record
from mpc_service.identification.network import train_network
from mpc_service.identification.tuning import Document, shortest_sample_time
from mpc_service.identification.views import SAMPLES
from mpc_service.spec.models import Network, Wiener


def fit_network(document: Document, record: Record, models: Sequence[OutputModel]) -> Network:
    """The network from the linear outputs of `document` to the readings in `record`, which is in absolute values."""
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
    spec = document | {"sample_time": record.interval, "controller": controller}
    modelled = [name for name, model in zip(outputs, models, strict=True) if model.channels]
    trained = train_network(spec, runs, modelled, inputs="outputs", layers=(6,)).model
    assert isinstance(trained, Wiener)
    return trained.network


def through_network(network: Network, document: Document, responses: Array) -> Array:
    """The linear `responses` with the network's outputs in their places."""
    names = [each["name"] for each in document["outputs"]]
    responses = responses.copy()
    responses[[names.index(name) for name in network.outputs]] = StaticNetwork(network)(responses.T).T
    return responses
