"""`mpc-service simulate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from mpc_service.cli.options import Json, console, notes_console, print_json
from mpc_service.errors import InputError

if TYPE_CHECKING:
    from mpc_service.plants.rig import Rig
    from mpc_service.plants.scenario import Scenario

_WARNINGS_SHOWN = 5


def simulate(
    plant: Annotated[
        str,
        Argument(
            help="alstom, fractionator, shell or updraft; an FMU or its mapping file; "
            "or a spec (file or catalogue name) whose model is the plant."
        ),
    ],
    scenario: Annotated[
        str | None,
        Option(metavar="NAME_OR_FILE", help="By default a built-in plant's first, or else setpoint steps."),
    ] = None,
    controller: Annotated[
        str | None, Option(metavar="SPEC", help="A file or catalogue name. By default the plant's own spec.")
    ] = None,
    out: Annotated[Path, Option(metavar="DIR", help="Where to write report.html, scores.json and trace.csv.")] = Path(
        "out"
    ),
    server: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run the controller on this server, not in this process.")
    ] = None,
    name: Annotated[
        str | None, Option(help="The controller's name on the server. Without --controller, one that exists.")
    ] = None,
    keep: Annotated[bool, Option("--keep", help="Leave the new controller on the server afterwards.")] = False,
    speed: Annotated[
        float | None, Option(metavar="N", help="Run at N times real time. By default nothing waits.")
    ] = None,
    noise: Annotated[
        list[str] | None,
        Option(
            metavar="SHARE|NAME=SIZE",
            help="Sensor noise, as a standard deviation: a share of every output's band or scale (0.02), "
            "or one sensor's in its own unit (top=0.01). Repeats.",
        ),
    ] = None,
    seed: Annotated[int | None, Option(help="The seed of the noise. By default the scenario's.")] = None,
    as_json: Json = False,
) -> None:
    """Run a controller against a simulated plant, and write a report, scores and a trace."""
    from mpc_service.cli._controllers import open_controller, spec_in_force
    from mpc_service.cli._progress import progress_bar
    from mpc_service.experiments import wiring
    from mpc_service.experiments.processes import interruptible
    from mpc_service.experiments.rigs import load_rig, own_spec
    from mpc_service.experiments.runner import ClosedLoop, require_speed
    from mpc_service.reports.closed_loop import write_results
    from mpc_service.reports.directory import prepare_directory
    from mpc_service.reports.scores import input_table, output_table
    from mpc_service.spec.loading import load_spec

    require_speed(speed)
    spec = load_spec(controller) if controller is not None else own_spec(plant) if name is None else None
    design = spec_in_force(spec, server, name, keep)
    rig = load_rig(plant, design)
    chosen = _with_noise(rig.scenario(scenario), rig, noise or [], seed)
    wiring.check(rig, chosen, design)  # before a controller is left on a server
    pace = design.sample_time / speed if speed else None

    notes = notes_console()
    with interruptible(), open_controller(spec, server, name, keep, pace) as (driven, served_as):
        loop = ClosedLoop(rig, chosen, driven)
        prepare_directory(out)
        if late := chosen.late_events():
            notes.print(f"The run ends at {chosen.duration:g} s, before an event of {', '.join(late)}.")
        if served_as:
            notes.print(f"The controller is {served_as} on {server}.")
        try:
            with progress_bar(notes) as progress:
                task = progress.add_task(chosen.name, total=chosen.duration)
                trace = loop.run(speed, lambda time: progress.update(task, completed=time))
        except BaseException:
            if loop.done > 1:
                stopped = write_results(loop.trace(), out).duration
                notes.print(f"Stopped at {stopped:g} s. The results so far are in {out}.")
            raise
    scores = write_results(trace, out)
    if as_json:
        print_json(scores.to_dict())
        return
    console.print(output_table([scores]), input_table([scores]))
    console.print("Moves: " + ", ".join(f"{count} {status}" for status, count in scores.statuses.items()))
    for signal, reasons in scores.health.items():
        counts = ", ".join(f"{reason} for {count} sample{'s' * (count > 1)}" for reason, count in reasons.items())
        console.print(f"Health: {signal} {counts}", markup=False)
    for warning, count in list(scores.warnings.items())[:_WARNINGS_SHOWN]:
        console.print(f"Warning on {count} move{'s' * (count > 1)}: {warning}", markup=False, soft_wrap=True)
    if (more := len(scores.warnings) - _WARNINGS_SHOWN) > 0:
        console.print(f"The report has {more} more.")
    console.print(f"Report: {out / 'report.html'}", soft_wrap=True)


def _with_noise(scenario: "Scenario", rig: "Rig", options: list[str], seed: int | None) -> "Scenario":
    """Apply `--seed` and `--noise`: a share of each output's band or scale, or `NAME=SIZE`."""
    noise = dict(scenario.noise)
    for option in sorted(options, key=lambda option: "=" in option):
        name, _, text = option.rpartition("=")
        try:
            size = float(text[:-1]) / 100 if text.endswith("%") and not name else float(text)
        except ValueError:
            raise InputError(f"--noise: expected a share such as 0.02, or NAME=SIZE, got {option!r}") from None
        noise |= {name: size} if name else {each.name: size * (each.band or each.scale) for each in rig.outputs}
    return scenario.replace(noise=noise, seed=scenario.seed if seed is None else seed)
