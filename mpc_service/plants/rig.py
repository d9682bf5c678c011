"""What is known about a plant before it runs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from mpc_service.plants.protocol import Plant
from mpc_service.plants.scenario import Scenario, ScenarioSource, load_scenario
from mpc_service.spec.signals import Disturbance, Input, Output


@dataclass(frozen=True)
class Rig:
    """A plant's signals, with the limits that runs are scored against, and the way to start it."""

    name: str
    inputs: tuple[Input, ...]
    outputs: tuple[Output, ...]
    disturbances: tuple[Disturbance, ...]
    start: Callable[[Mapping[str, float], float], Plant]
    """A fresh plant at steady state, from a scenario's `start` and the seconds that each `advance` will take."""
    settings: tuple[str, ...] = ()
    """The keys that a scenario's `start` may have."""
    substeps: Callable[[float], int] = lambda sample_time: 5
    """Into how many parts a sample is cut, to move disturbances and to find peaks between samples."""
    scenarios: Mapping[str, Scenario] = field(default_factory=dict)
    """The plant's own scenarios. The first is the default."""
    note: str = ""
    """What a reader of its results should know about the plant."""
    unmeasurable: tuple[str, ...] = ()
    """Signals that can have no sensor. Their truth goes to the trace and never to a controller."""

    def scenario(self, source: ScenarioSource | None = None) -> Scenario:
        """One of the plant's scenarios by name, a file or a dict. By default the plant's first."""
        return load_scenario(next(iter(self.scenarios)) if source is None else source, self.scenarios)
