"""An FMI 3 unit with clocks, and with parameters that are not plain numbers."""

import runpy
from pathlib import Path

import pytest
from fmpy.validation import validate_fmu

import mpc_service
from mpc_service import InputError
from mpc_service.experiments.rigs import load_rig
from tests.support.fmus import EXAMPLES
from tests.support.specs import siso

OUTPUT = 'causality="output" variability="discrete"'
DESCRIPTION = f"""<fmiModelDescription fmiVersion="3.0" modelName="clocked" instantiationToken="clocked">
  <CoSimulation modelIdentifier="clocked" hasEventMode="true" canHandleVariableCommunicationStepSize="true"/>
  <ModelVariables>
    <Float64 name="time" valueReference="99" causality="independent"/>
    <Float64 name="u" valueReference="0" causality="input" variability="discrete" start="0" clocks="9"/>
    <Float64 name="y" valueReference="1" {OUTPUT} clocks="9"/>
    <Float64 name="ticks" valueReference="2" {OUTPUT}/>
    <Float64 name="fired" valueReference="3" {OUTPUT}/>
    <Float64 name="crossed" valueReference="4" {OUTPUT} clocks="11"/>
    <Float64 name="parameters" valueReference="5" {OUTPUT}/>
    <Float64 name="command" valueReference="6" causality="input" variability="discrete" start="0" clocks="12"/>
    <Float64 name="obeyed" valueReference="7" {OUTPUT}/>
    <Float64 name="array" valueReference="8" {OUTPUT}><Dimension valueReference="15"/></Float64>
    <Clock name="periodic" valueReference="9" causality="input" intervalVariability="constant"
           intervalDecimal="0.3" shiftDecimal="0.1"/>
    <Clock name="countdown" valueReference="10" causality="input" intervalVariability="countdown"/>
    <Clock name="crossing" valueReference="11" causality="output" intervalVariability="triggered"/>
    <Clock name="trigger" valueReference="12" causality="input" intervalVariability="triggered"/>
    <Boolean name="bypass" valueReference="13" causality="parameter" variability="fixed" start="false"/>
    <String name="medium" valueReference="14" causality="parameter" variability="fixed"><Start value=""/></String>
    <UInt64 name="n" valueReference="15" causality="structuralParameter" variability="fixed" start="1"/>
  </ModelVariables>
  <ModelStructure>
    {"".join(f'<Output valueReference="{each}"/>' for each in (1, 2, 3, 4, 5, 7, 8, 11))}
    {"".join(f'<InitialUnknown valueReference="{each}"/>' for each in (2, 3, 5, 7, 8, 11))}
  </ModelStructure></fmiModelDescription>"""


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clocked")
    fixed = DESCRIPTION.replace('StepSize="true"', 'StepSize="false"')
    units = {folder / "clocked.fmu": DESCRIPTION, folder / "fixed.fmu": fixed}
    runpy.run_path(str(EXAMPLES / "fmu/build.py"))["build"](Path(__file__).with_name("clocked.c"), units)
    assert validate_fmu(str(folder / "clocked.fmu")) == []
    spec = mpc_service.load_spec(siso())
    return lambda unit="clocked", **start: load_rig({"fmu": str(folder / f"{unit}.fmu"), "start": start}, spec)


def test_each_kind_of_clock_ticks_at_its_own_times(rig):
    plant = rig().start({}, 0.5)
    plant.write({"u": 2, "command": 5})
    plant.advance(1)  # ticks at 0.1, 0.4, 0.7 and 1
    expected = {"ticks": 4, "y": 8, "fired": 0.45, "crossed": 0, "obeyed": 5}
    assert {name: plant.read()[name] for name in expected} == pytest.approx(expected)
    plant.write({"u": 10})
    plant.advance(0.5)  # and at 1.3
    expected |= {"ticks": 5, "y": 18, "crossed": 1.23}
    assert {name: plant.read()[name] for name in expected} == pytest.approx(expected)


def test_a_tick_that_a_fixed_step_would_miss_is_an_error(rig):
    with pytest.raises(InputError, match=r"event at 0\.1 s, between two steps"):
        rig("fixed").start({}, 0.5).advance(1)


def test_booleans_text_and_structural_parameters_reach_the_unit(rig):
    reading = rig(bypass=True, medium="water", n=3).start({}, 1).read()
    assert (reading["parameters"], reading["array[3]"]) == (105, 30)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ({"medium": 5}, "start.medium: must be text"),
        ({"bypass": "maybe"}, "start.bypass: must be true or false"),
        ({"u": True}, "start.u: must be a number"),
        ({"u": [1]}, "start.u: must be a number"),
        ({"n": 2.5}, "start.n: must be a whole number"),
        ({"n": 1e12}, "start.n: must be a whole number from 0 to 100000"),
    ],
)
def test_a_start_value_of_the_wrong_type_is_refused(rig, start, message):
    with pytest.raises(InputError, match=message):
        rig(**start)


def counting(folder, kind, declared):
    source, unit = folder / "periodic.c", folder / "periodic.fmu"
    source.write_text(
        f"#define CHANGING {int(kind == 'changing')}\n" + Path(__file__).with_name(source.name).read_text()
    )
    description = f"""<fmiModelDescription fmiVersion="3.0" modelName="periodic" instantiationToken="periodic">
      <CoSimulation modelIdentifier="periodic" hasEventMode="true" canHandleVariableCommunicationStepSize="true"/>
      <ModelVariables>
        <Float64 name="time" valueReference="9" causality="independent"/>
        <Float64 name="u" valueReference="0" causality="input" start="0"/>
        <Float64 name="y" valueReference="1" {OUTPUT}/>
        <Clock name="clock" valueReference="2" causality="input" intervalVariability="{kind}" {declared}/>
      </ModelVariables>
      <ModelStructure><Output valueReference="1"/><InitialUnknown valueReference="1"/></ModelStructure>
    </fmiModelDescription>"""
    runpy.run_path(str(EXAMPLES / "fmu/build.py"))["build"](source, {unit: description})
    plant = load_rig({"fmu": str(unit)}, mpc_service.load_spec(siso())).start({}, 1)
    plant.advance(2)
    return plant.read()["y"]


@pytest.mark.parametrize("kind", ["fixed", "tunable"])
def test_a_clock_whose_interval_is_unchanged_keeps_the_declared_one(tmp_path, kind):
    assert counting(tmp_path, kind, 'intervalDecimal="0.25"') == 9


def test_a_changing_clock_takes_the_interval_that_its_tick_computes(tmp_path):
    assert counting(tmp_path, "changing", "") == 3  # at 0.25, 0.75 and 1.75


def test_a_periodic_clock_without_any_interval_is_an_error(tmp_path):
    with pytest.raises(InputError, match="gives no interval"):
        counting(tmp_path, "fixed", "")
