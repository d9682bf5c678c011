"""What a server counts, and its Prometheus form."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import accumulate

from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily

from mpc_service.control.move import Move
from mpc_service.runtime.signals.oscillation import is_oscillating

_BUCKETS = (1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0)

refusals: Counter[tuple[str, str]] = Counter()
"""By RPC and reason."""
_step_counts = [0] * (len(_BUCKETS) + 1)
_step_seconds = [0.0]


class Tally:
    """One controller's counts. Plain numbers cost a step far less than the library's metrics do."""

    def __init__(self) -> None:
        self.statuses: Counter[str] = Counter()
        self.limits: Counter[str] = Counter()
        self.health: Counter[tuple[str, str]] = Counter()
        self.missed = self.late = 0
        self.oscillating = False

    def count(self, move: Move, missed: int, seconds: float, sample_time: float) -> None:
        """Note a step that took `seconds` from its arrival until it was stored."""
        self.statuses[move.status] += 1
        for limit in move.active_limits:
            self.limits[limit] += 1
        if move.health:
            self.health.update(move.health.items())
        self.oscillating = bool(move.warnings) and is_oscillating(move.warnings)
        self.missed += missed
        self.late += seconds > sample_time
        _step_counts[bisect_left(_BUCKETS, seconds)] += 1
        _step_seconds[0] += seconds


def counters(tallies: Mapping[str, Tally]) -> Iterator[Metric]:
    """The counts of the server and of each controller. It may run beside the steps, in another thread."""
    buckets = list(zip([*map(str, _BUCKETS), "+Inf"], accumulate(_step_counts.copy()), strict=True))
    yield HistogramMetricFamily(
        "mpc_step_seconds", "From a step's arrival until it is stored.", buckets, _step_seconds[0]
    )
    refused = CounterMetricFamily("mpc_refusals", "Requests that were refused.", labels=("rpc", "reason"))
    for labels, count in dict(refusals).items():
        refused.add_metric(labels, count)
    steps = CounterMetricFamily("mpc_steps", "Steps taken.", labels=("controller", "status"))
    limits = CounterMetricFamily("mpc_active_limits", "Steps with a limit at work.", labels=("controller", "limit"))
    unhealthy = CounterMetricFamily(
        "mpc_unhealthy_steps", "Steps with a signal unhealthy.", labels=("controller", "signal", "reason")
    )
    missed = CounterMetricFamily("mpc_missed_samples", "Samples that never arrived.", labels=("controller",))
    late = CounterMetricFamily(
        "mpc_missed_deadlines", "Steps that outlasted a sample or their caller's deadline.", labels=("controller",)
    )
    oscillating = GaugeMetricFamily("mpc_oscillating", "1 if the last move had that alarm.", labels=("controller",))
    for name, tally in tallies.items():
        oscillating.add_metric((name,), tally.oscillating)
        for family, counts in ((steps, tally.statuses), (limits, tally.limits)):
            for label, count in dict(counts).items():
                family.add_metric((name, str(label)), count)
        for (signal, reason), count in dict(tally.health).items():
            unhealthy.add_metric((name, signal, reason), count)
        missed.add_metric((name,), tally.missed)
        late.add_metric((name,), tally.late)
    yield from (refused, steps, limits, unhealthy, missed, late, oscillating)
