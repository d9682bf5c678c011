"""The demo: a server process controls two gasifier processes, and this process re-tunes them part-way."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

from mpc_service.errors import InputError
from mpc_service.experiments.processes import Child, interruptible
from mpc_service.experiments.scores import Scores, score_output
from mpc_service.experiments.scratch_server import ScratchServer, connect_to_scratch
from mpc_service.experiments.trace import Trace
from mpc_service.plants.scenario import Scenario
from mpc_service.reports import page
from mpc_service.reports.closed_loop import write_results
from mpc_service.reports.tables import Cell, Table, number

SPECS = ("alstom-wiener-tuned", "alstom-linear")
SINE_AT, RETUNE_AT, DURATION, PERIOD = 100, 225, 350, 25
RETUNE = {"outputs.PGAS.weight": 60, "outputs.TGAS.weight": 7}

SCENARIO = Scenario.from_dict(
    {
        "name": "demo",
        "description": "The pressure downstream falls by 0.2 bar at 30 s and swings "
        f"from {SINE_AT} s. A re-tune at {RETUNE_AT} s tightens PGAS.",
        "duration": DURATION,
        "start": {"load": 100},
        "disturbances": {
            "PSINK": [
                {"kind": "step", "at": 30, "by": -2e4},
                {"kind": "sine", "at": SINE_AT, "amplitude": 2e4, "period": PERIOD},
            ]
        },
    },
    InputError,
)


def run_demo(speed: float | None, say: Callable[[str], object], on_sample: Callable[[float], object]) -> list[Trace]:
    """Run each of SPECS, telling `say` what happens. Every process has gone when it returns or raises."""
    with interruptible(), ExitStack() as stack:
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix="mpc-service-demo-")))
        server = stack.enter_context(closing(ScratchServer(scratch / "server")))
        plants = {
            name: stack.enter_context(closing(Child("plant", scratch / f"{name}.log", f"{__package__}.demo_plant")))
            for name in SPECS
        }

        service = stack.enter_context(connect_to_scratch(address := server.address()))
        controllers = [service.create(name, name) for name in SPECS]
        say(f"Server (process {server.pid}) on {address} runs {' and '.join(SPECS)}.")
        for name, plant in plants.items():
            say(f"Plant (process {plant.pid}) is an ALSTOM gasifier at full load, under {name}.")

        events = {30: "the pressure downstream falls by 0.2 bar", SINE_AT: "it starts to swing by 0.2 bar"}
        talks = [_converse(plant, (address, name, SCENARIO, speed)) for name, plant in plants.items()]
        sample_time = controllers[0].spec.sample_time
        for messages in zip(*talks, strict=True):
            if isinstance(time := messages[0], Trace):
                break
            on_sample(time)
            if time in events:
                say(f"{time:5.0f} s  {events[int(time)]}")
            # Each plant waits for its answer, so the re-tune lands on the same sample in every run.
            if time + sample_time == RETUNE_AT:
                for controller in controllers:
                    changes = "; ".join(controller.retune(RETUNE).changes)
                    say(f"{RETUNE_AT:5.0f} s  {controller.name} re-tuned over gRPC: {changes}")
    return [each for each in messages if isinstance(each, Trace)]


def _converse(plant: Child, orders: object) -> Iterator[float | Trace]:
    reply = pickle.dumps(orders)
    while True:
        try:
            plant.input.write(reply)
            plant.input.flush()
            message = pickle.load(plant.output)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise plant.failure() from None
        yield message
        reply = b"."


def retune_table(traces: Sequence[Trace]) -> Table:
    """Peak errors over the three swings before the re-tune, and over the run's last three."""
    rows: list[list[Cell]] = []
    for output, trace in product(traces[0].outputs, traces):
        before, after = (score_output(trace, output, end - 3 * PERIOD, end).peak_error for end in (RETUNE_AT, DURATION))
        rows.append([output.name, trace.controller, output.unit, before, after, f"±{number(output.band or 0)}"])
    return Table(["Output", "Controller", "Unit", "Peak before re-tune", "Peak after", "Limit"], rows, labels=3)


def write_demo(traces: Sequence[Trace], directory: Path) -> list[Scores]:
    """Write a report of all runs with the first one's scores and trace, and each other run's files in a folder."""
    first, *others = traces
    effect = page.section("Three swings before the re-tune, and the last three", page.table(retune_table(traces)))
    return [
        write_results(first, directory, effect, title="The ALSTOM gasifier, controlled over gRPC", beside=others),
        *(write_results(trace, directory / trace.controller) for trace in others),
    ]
