import gc
import json
import re
import runpy
import sys
import tempfile
import zipfile
from pathlib import Path

import fmpy
import numpy as np
import pytest
import yaml
from fmpy.validation import validate_fmu

import mpc_service
from mpc_service import InputError
from mpc_service.cli.simulate import simulate
from mpc_service.experiments.rigs import load_rig
from tests.support.fmus import EXAMPLES, build_example

MIXER = mpc_service.load_spec(EXAMPLES / "mixer.yaml")
MAPPING = yaml.safe_load((EXAMPLES / "fmu/mapping.yaml").read_text())


@pytest.fixture(scope="module")
def units(tmp_path_factory):
    return build_example(tmp_path_factory.mktemp("fmu"))


@pytest.fixture
def altered(units, tmp_path):
    """The FMI 2 unit with some text of its description replaced, or without its binary."""

    def alter(old="", new="", binary=True):
        with zipfile.ZipFile(units / "mixer2.fmu") as source, zipfile.ZipFile(tmp_path / "altered.fmu", "w") as copy:
            description, library = source.namelist()
            copy.writestr(description, source.read(description).decode().replace(old, new))
            if binary:
                copy.writestr(library, source.read(library) if binary is True else binary)
        return tmp_path / "altered.fmu"

    return alter


def mapped(units, **changes):
    return MAPPING | {"fmu": str(units / "mixer3.fmu")} | changes


def test_the_example_units_follow_the_standard(units):
    assert validate_fmu(str(units / "mixer2.fmu")) == validate_fmu(str(units / "mixer3.fmu")) == []


@pytest.mark.parametrize("plant", ["mixer2.fmu", "mapping.yaml"])
def test_the_command_takes_a_unit_or_its_mapping(units, tmp_path, capsys, plant):
    simulate(str(units / plant), controller=str(EXAMPLES / "mixer.yaml"), out=tmp_path, as_json=True)
    scores = json.loads(capsys.readouterr().out)
    assert (scores["scenario"], scores["violations"]) == ("setpoint-steps", 0)
    assert [each["final_error"] for each in scores["outputs"].values()] == pytest.approx([0, 0], abs=0.05)


@pytest.mark.parametrize("step", [None, 0.25])
def test_start_values_reach_the_unit_and_it_follows_the_closed_form(units, step):
    rig = load_rig(mapped(units, start={"tank.area": 50, "temperature": 10}, step=step), MIXER)
    plant = rig.start({"temperature": 30}, 1)
    for _ in range(20):
        plant.advance(1)
    assert plant.read()["temperature"] == pytest.approx(40 - 10 * np.exp(-2 * 20 / 50), abs=1e-6)


def test_signals_that_the_controller_lacks_are_recorded_and_can_be_disturbed(units):
    spec = MIXER.to_dict() | {"disturbances": [], "outputs": MIXER.to_dict()["outputs"][:1]}
    spec["model"] = {"kind": "state_space", "time": "continuous", "A": [[-0.01]], "B": [[0.01, 0.01]], "C": [[1]]}
    scenario = {"duration": 100, "disturbances": {"supply": [{"kind": "step", "at": 0, "to": 10}]}}
    trace = mpc_service.simulate(units / "mixer2.fmu", spec, scenario).trace
    assert trace["temperature"][100] == pytest.approx(35 + 5 * np.exp(-2), abs=1e-6)


@pytest.mark.parametrize(("own", "substeps"), [(0.5, 5), (1.25, 4), (5, 1), (0.7, 5)])
def test_substeps_are_whole_numbers_of_the_units_own_step(altered, own, substeps):
    unit = altered("<ModelVariables>", f'<DefaultExperiment stepSize="{own}"/><ModelVariables>')
    assert load_rig(unit, MIXER).substeps(5) == substeps


def test_arrays_integers_and_the_end_of_a_simulation_in_fmi_3(units, tmp_path):
    description = """<fmiModelDescription fmiVersion="3.0" modelName="echo" instantiationToken="echo">
      <CoSimulation modelIdentifier="echo"/><DefaultExperiment startTime="100" stepSize="0.5"/>
      <ModelVariables>
        <Float64 name="u" valueReference="0" causality="input" start="1 2"><Dimension start="2"/></Float64>
        <Float64 name="y" valueReference="1" causality="output"><Dimension start="2"/></Float64>
        <Int32 name="steps" valueReference="2" causality="output"/>
      </ModelVariables><ModelStructure/></fmiModelDescription>"""
    runpy.run_path(str(units / "build.py"))["build"](
        Path(__file__).with_name("echo.c"), {tmp_path / "e.fmu": description}
    )
    signals = {"hot": "u[1]", "cold": "u[2]", "level": "y[1]", "temperature": "y[2]", "supply": "steps"}
    plant = load_rig({"fmu": str(tmp_path / "e.fmu"), "signals": signals}, MIXER).start({}, 1)
    plant.write({"cold": 7})
    plant.advance(1)
    assert plant.read() == {"hot": 1, "cold": 7, "level": 1, "temperature": 7, "supply": 2}
    with pytest.raises(InputError, match="the FMU ended the simulation at 2 s"):
        plant.advance(1)


@pytest.mark.parametrize("plant", ["mixer2.fmu", "mapping.yaml"])
def test_a_failure_gives_the_units_own_message_and_keeps_the_results(units, tmp_path, capsys, plant):
    flood = {"duration": 2000, "setpoints": {"level": [{"kind": "step", "at": 0, "to": 3}]}}
    (tmp_path / "flood.json").write_text(json.dumps(flood))
    with pytest.raises(InputError, match=r"at \d+ s, fmi.DoStep failed .* The tank overflowed"):
        simulate(str(units / plant), str(tmp_path / "flood.json"), str(EXAMPLES / "mixer.yaml"), tmp_path)
    assert json.loads((tmp_path / "scores.json").read_text())["complete"] is False
    assert capsys.readouterr().out == ""


def test_no_unpacked_copy_is_left_behind(units, altered, tmp_path, monkeypatch):
    broken = altered(binary=b"not a library")
    monkeypatch.setattr(tempfile, "tempdir", str(scratch := tmp_path / "scratch"))
    scratch.mkdir()
    here = Path.cwd()
    mpc_service.simulate(units / "mixer2.fmu", MIXER, {"duration": 5})
    with pytest.raises(InputError, match="cannot be loaded"):
        mpc_service.simulate(broken, MIXER)
    gc.collect()
    assert (list(scratch.iterdir()), Path.cwd()) == ([], here)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"signals": {}}, "no input named 'hot'; it has hotValve.q, coldValve.q, supply; a mapping file"),
        ({"signals": {"hot": "hotValve.q", "cold": "coldValve.q"}}, "no output or input named 'level'; .*tank.h"),
        ({"signals": {"level": "tank.H"}}, "signals.level: .* no variable named 'tank.H'; it has tank"),
        ({"signals": MAPPING["signals"] | {"hot": "tank.area"}}, "no input named 'tank.area'"),
        ({"signals": MAPPING["signals"] | {"hot": "coldValve.q"}}, "hot and cold would write to the same input"),
        ({"start": {"time": 1}}, "start.time: .* no parameter or start value"),
        ({"step": 2}, "step: must divide the sample time"),
        ({"step": 1e-9}, "at most 1000000 parts"),
        ({"version": 2, "novelty": 1}, "version: 2 is newer than this release reads"),
        ({"fmu": str(EXAMPLES / "mixer.yaml")}, "cannot be read as an FMU"),
    ],
)
def test_a_mismatch_lists_the_names_that_exist(units, changes, message):
    with pytest.raises(InputError, match=message):
        load_rig(mapped(units, **changes), MIXER)


def test_a_unit_that_cannot_run_here_says_how_to_export_it(altered):
    with pytest.raises(InputError, match="export it for co-simulation"):
        load_rig(altered("CoSimulation", "ModelExchange"), MIXER)
    with pytest.raises(InputError, match="has no binary for this machine"):
        load_rig(altered(binary=False), MIXER)


BUILD = """<fmiBuildDescription fmiVersion="3.0"><BuildConfiguration modelIdentifier="mixer">
  <SourceFileSet><SourceFile name="rest.c"/></SourceFileSet>
  <SourceFileSet><SourceFile name="all.c"/><PreprocessorDefinition name="LISTED"/></SourceFileSet>
</BuildConfiguration></fmiBuildDescription>"""


@pytest.mark.parametrize("version", [2, 3])
def test_a_unit_with_only_sources_is_compiled(units, tmp_path, version, monkeypatch):
    path, mixer = tmp_path / "sources.fmu", (units / "mixer.c").read_text()
    header = (Path(fmpy.__file__).parent / f"c-code/fmi{version}FunctionTypes.h").read_text()
    unused = {name for name in re.findall(r"(fmi\d\w+)TYPE\b", header) if f"{name}(" not in mixer}
    rest = "".join(f'int _{name}(void) __asm__("{name}"); int _{name}(void) {{ return 3; }}\n' for name in unused)
    # As exporters write them: with a prefix on every function, and one file that includes others.
    main = f'#define FMI{version}_FUNCTION_PREFIX m_\n#include "fmi{version}Functions.h"\n#include "mixer.c"\n'
    listed = {"all.c": f"#ifdef LISTED\n{main}#endif\n", "rest.c": rest, "buildDescription.xml": BUILD}
    with zipfile.ZipFile(path, "w") as unit:
        unit.write(units / f"fmi{version}.xml", "modelDescription.xml")
        for name, text in ({"mixer.c": mixer} | (listed if version == 3 else {"all.c": main + rest})).items():
            unit.writestr(f"sources/{name}", text)
    source = mapped(units, fmu=str(path)) if version == 3 else path
    plant = load_rig(source, MIXER).start({"temperature": 30}, 1)
    plant.advance(10)
    assert plant.read()["temperature"] == pytest.approx(40 - 10 * np.exp(-2 * 10 / 100), abs=1e-6)
    for compiler, cause in (("no-such-cc", "no C compiler 'no-such-cc'"), ("gcc -DMixer=1", "do not compile: .*error")):
        monkeypatch.setenv("CC", compiler)
        with pytest.raises(InputError, match=cause):
            load_rig(source, MIXER)


def test_a_missing_extra_prints_the_install_command(units, monkeypatch):
    monkeypatch.setitem(sys.modules, "fmpy", None)
    with pytest.raises(mpc_service.NotFoundError, match=r"pip install '\.\[fmu\]'"):
        load_rig(units / "mixer2.fmu", MIXER)
