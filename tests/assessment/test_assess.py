import asyncio
import json
import shlex

import numpy as np
import pandas as pd
import pytest

from mpc_service import InputError, assess, connect_async, load_spec, simulate
from mpc_service.experiments.setpoint_test import plan_setpoint_test
from mpc_service.reports.assessment import assessment_page
from mpc_service.spec.patching import patch
from tests.support import ageing
from tests.support.ageing import Plant
from tests.support.servers import run
from tests.support.specs import COLUMN, siso

MODEL = Plant([[1.5, -0.8], [0.7, 1.2]], [[10.0, 14], [8, 12]], [[2, 3], [4, 2]])
SPEC, PAIR, NAMED = load_spec(MODEL.spec()), (1, 0), (("y1", "u0"),)
ONE = Plant(1.0, 10.0, 3)


def entry(spec, index=2):
    found = spec.model.entries[index]
    return found.num[-1] / found.den[-1], found.den[0] / found.den[-1], found.delay


def messages(found, check):
    return [each.message for each in found.findings if each.check == check]


@pytest.mark.parametrize(
    ("change", "expected", "touched"),
    [
        ({"gain": 1.5}, (1.05, 8, 4), {"num"}),
        ({"delay": 2}, (0.7, 8, 8), {"delay"}),
        ({"lag": 2.5}, (0.7, 20, 4), {"num", "den"}),
        ({"gain": -1, "delay": 2}, (-0.7, 8, 8), {"num", "delay"}),
    ],
)
def test_the_entry_that_changed_is_named_and_only_it_is_repaired(change, expected, touched):
    found = assess(SPEC, MODEL.changed(PAIR, **change).run(SPEC, 2500)[0])
    assert (found.suspects, found.undetermined) == (NAMED, ())
    assert entry(patch(SPEC, found.changes)) == pytest.approx(expected, rel=0.15)
    assert found.changes.keys() == {f"model.entries[2].{key}" for key in touched}
    response, time = found.responses[NAMED[0]], np.arange(len(found.responses[NAMED[0]].data))
    true = expected[0] * (1 - np.exp(-(time - expected[2]).clip(0) / expected[1]))
    assert (np.abs(response.data - true) < 2 * response.uncertainty + 0.04).all()


@pytest.mark.slow
@pytest.mark.parametrize("first", [0, 10])
def test_the_battery(first):
    results = np.array([ageing.trial(seed) for seed in range(first, first + 10)])
    assert results[:, 0].sum() >= 9
    assert results[:, 1].sum() == 0
    assert results[:, 2].max() < 1.03
    assert not any(ageing.false_alarm(seed).suspects for seed in range(first, first + 10))


def test_a_quiet_log_shows_nothing_whether_or_not_the_model_is_right():
    for plant in (MODEL, MODEL.changed(PAIR, gain=0.5)):
        found = assess(SPEC, plant.run(SPEC, 2000, moves=0)[0])
        assert (found.suspects, len(found.undetermined), found.changes) == ((), 4, {})
        assert "the log cannot tell" in assessment_page(SPEC, found)


@pytest.mark.parametrize("moves", [0, 0.5])
@pytest.mark.parametrize(
    "load",
    [
        lambda k: 1.0 * (k > 900) - 2.0 * (k > 1500),
        lambda k: np.sin(k / 9) * (k > 500),
        lambda k: (k // 40 % 2) * 0.7,
        lambda k: k / 900,
    ],
    ids=["steps", "sine", "square", "ramp"],
)
def test_a_new_disturbance_is_not_blamed_on_the_model(load, moves):
    assert not assess(SPEC, MODEL.run(SPEC, 2000, load=load, moves=moves)[0]).suspects


def sticking(command, position):
    return command if abs(command - position) > 0.25 else position


def backlash(command, position):
    return min(max(position, command - 0.125), command + 0.125)


@pytest.mark.parametrize("read_back", [False, True])
@pytest.mark.parametrize(
    ("valve", "words"), [(sticking, "u0 sticks by about 0.2"), (backlash, "u0 has a backlash of about 0.2")]
)
def test_a_bad_valve_is_named_and_not_blamed_on_the_model(valve, words, read_back):
    log = MODEL.run(SPEC, 2000, valve=valve)[0]
    found = assess(SPEC, log, columns={"u0_applied": "position"} if read_back else None)
    assert not found.suspects
    assert [each[: len(words)] for each in messages(found, "valve")] == [words]


def test_a_slow_valve_with_a_read_back_is_not_called_sticky():
    log = MODEL.run(SPEC, 1500, valve=lambda command, position: position + 0.3 * (command - position))[0]
    found = assess(SPEC, log, columns={"u0_applied": "position"})
    assert not found.suspects
    assert not messages(found, "valve")


@pytest.mark.parametrize("rows", [(1, 567), (1, 1000), (500, 1500)])
def test_a_loop_that_cycles_between_its_limits_is_repaired_though_no_setpoint_moved(rows):
    spec = load_spec(ONE.spec(move_weight=1) | {"estimator": {"kind": "kalman"}})
    aged = ONE.changed((0, 0), gain=2, delay=3)
    found = assess(spec, aged.run(spec, 1500, moves=0)[0], rows=rows)
    assert entry(patch(spec, found.changes), 0) == pytest.approx((2, 10, 9), rel=0.1)
    assert messages(found, "oscillation")
    assert found.signals["u0"].at_limits.keys() == {"min", "max"}


def test_a_plant_that_changed_during_the_log_is_repaired_as_it_is_now():
    found = assess(SPEC, MODEL.run(SPEC, 4000, later=(2000, MODEL.changed((0, 0), gain=1.6)))[0])
    assert found.suspects == (("y0", "u0"),)
    assert entry(patch(SPEC, found.changes), 0)[0] == pytest.approx(2.4, rel=0.08)
    assert "s into the log" in messages(found, "model")[0]


def test_a_wrong_entry_whose_true_response_is_vague_is_not_repaired():
    """Quick setpoint moves show only the first slope of a much slower response."""

    def quick(k, arguments, _):
        arguments["setpoints"]["y0"] = 0.3 * (k // 3 % 2)

    found = assess(ONE.spec(), ONE.changed((0, 0), gain=1.5, lag=6).run(ONE.spec(), 1500, each=quick, noise=0.004)[0])
    assert (found.suspects, found.changes) == ((("y0", "u0"),), {})


def test_an_entry_that_the_model_lacks_is_added():
    spec = load_spec(MODEL.changed(PAIR, gain=0).spec())
    found = assess(spec, MODEL.run(spec, 2500)[0])
    assert found.suspects == NAMED
    assert entry(patch(spec, found.changes), 3) == pytest.approx((0.7, 8, 4), rel=0.25)


def test_inputs_that_only_move_together_are_not_told_apart():
    wide = Plant([[1.0, 1.0]], [[10.0, 10.0]], [[2, 2]])
    found = assess(wide.spec(), wide.changed((0, 1), gain=2.5).run(wide.spec(), 2000)[0])
    assert (found.suspects, len(found.undetermined)) == ((), 2)
    assert "cannot tell which entry" in messages(found, "model")[0]


def levelled(gain, time="continuous"):
    spec = siso([gain], [4, 1, 0], 2, u={"move_weight": 30}, horizons=(40, 5))
    if time == "discrete":
        spec["model"] = {
            "kind": "transfer_matrix",
            "time": time,
            "entries": [{"output": "y", "input": "u", "num": [gain], "den": [1, -0.9]}],
        }
    return spec


def trace_of(spec, plant, output="y", noise=0.01):
    scenario = plan_setpoint_test(load_spec(spec), {}).scenario.replace(noise={output: noise})
    return simulate(plant, spec, scenario).trace.reset_index()


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_a_planned_test_settles_a_level_and_a_discrete_entry(time):
    found = assess(levelled(0.1, time), trace_of(levelled(0.1, time), levelled(0.16, time)))
    assert found.changes["model.entries[0].num"] == pytest.approx([0.16], rel=0.05)


def test_a_planned_test_keeps_the_limits_and_leaves_nothing_undetermined(tmp_path):
    assert run("steptest", COLUMN, "--closed-loop", "--out", tmp_path / "test.yaml").returncode == 0
    trace = simulate(COLUMN, COLUMN, tmp_path / "test.yaml").trace.reset_index()
    for each in load_spec(COLUMN).inputs:
        assert each.min < trace[each.name].min() < trace[each.name].max() < each.max
    trace[["top", "bottom"]] += np.random.default_rng(0).normal(0, 0.01, (len(trace), 2))
    found = assess(COLUMN, trace)
    assert (found.undetermined, found.suspects) == ((("top", "feed"),), ())  # the feed never moved


def tank(outflow=0.1):
    states = [{"name": "y", "nominal": 1, "derivative": "inflow * u - outflow * sqrt(y)"}]
    model = {"kind": "equations", "parameters": {"inflow": 0.1, "outflow": outflow, "idle": 1}, "states": states}
    return siso(u={"nominal": 1, "min": 0, "max": 4, "move_weight": 1}, y={"nominal": 1, "scale": 0.5}) | {
        "model": model
    }


def test_equations_are_repaired_by_the_parameters_that_the_user_names():
    plant = tank()
    plant["model"]["parameters"]["inflow"], plant["inputs"][0]["nominal"] = 0.16, 0.625
    log = trace_of(tank(), plant, noise=0.002)
    assert assess(tank(), log, parameters=["inflow"]).changes == pytest.approx(
        {"model.parameters.inflow": 0.16}, rel=0.03
    )
    assert "no parameter was named" in messages(assess(tank(), log), "repair")[0]
    assert "does not determine idle" in messages(assess(tank(), log, parameters=["idle"]), "repair")[0]
    assert not assess(tank(), trace_of(tank(), tank(), noise=0.002)).suspects


def test_other_models_are_reported_on_and_not_repaired():
    def lag(gain, pole=0.9):
        return siso(u={"move_weight": 1}) | {
            "model": {"kind": "state_space", "time": "discrete", "A": [[pole]], "B": [[gain]], "C": [[1]]}
        }

    log = trace_of(lag(0.1), lag(0.2))
    found = assess(lag(0.1), log)
    assert (found.suspects, found.changes) == ((("y", "u"),), {})
    assert messages(found, "repair") == ["a state_space model cannot be repaired entry by entry"]
    assert "it is unstable" in messages(assess(lag(0.1, 1.05), log), "model")[0]


def test_a_historians_export_with_its_own_tags_and_a_quicker_clock(tmp_path):
    log = ONE.changed((0, 0), gain=1.6).run(ONE.spec(), 1500)[0]
    quick = log.loc[log.index.repeat(2)].set_index(pd.date_range("2025-03-14", periods=3000, freq="500ms", name="Time"))
    quick[["y0", "u0", "y0_setpoint"]].set_axis(["TI1.PV", "TI1.OP", "TI1.SP"], axis=1).to_csv(
        tmp_path / "log.csv", sep=";", decimal=",", date_format="%Y-%m-%d %H:%M:%S.%f"
    )
    found = assess(ONE.spec(), tmp_path / "log.csv", columns={"y0": "TI1.PV", "u0": "TI1.OP", "y0_setpoint": "TI1.SP"})
    assert entry(patch(load_spec(ONE.spec()), found.changes), 0)[0] == pytest.approx(1.6, rel=0.08)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": {"y7": "a"}}, "columns.y7: unknown"),
        ({"columns": {"y0": "a"}}, "no column is named 'a'"),
        ({"columns": {"y0": 3}}, "columns: each value"),
        ({"parameters": ["k"]}, "has no parameter 'k'"),
        ({"log_format": {"decimals": "comma"}}, "log_format.decimals: unknown; did you mean"),
        ({"log_format": {"interval": 3}}, "has a row every 3 s, and the controller moves every 1 s"),
        ({"rows": (1, 5)}, "at least 20 are needed"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        assess(ONE.spec(), ONE.run(ONE.spec(), 100)[0], **options)


@pytest.mark.slow
def test_a_served_history_with_manual_spells_gaps_an_analyser_and_a_re_tune(server, service, name, tmp_path):
    controller, past = service.create(name, patch(SPEC, {"outputs.y0.interval": 4})), []

    def disturbed(k, arguments, _):
        past.append(arguments["measurements"].pop("y0"))
        if k % 4 == 0 and k > 4:
            arguments["measurements"]["y0"], arguments["measured_ago"] = past[k - 3], {"y0": 3}
        if k in (400, 600):
            controller.set_mode("manual" if k == 400 else "auto")
        if k == 900:
            controller.retune({"inputs.u0.move_weight": 20})
        if 1200 <= k < 1300:
            arguments["out_of_service"] = ["u1"]
        arguments |= {"sequence": k + 1 + 30 * (k > 1500), "allow_gap": True}

    MODEL.changed(PAIR, gain=1.7).run(controller, 2000, each=disturbed)
    found = controller.assess()
    assert found.suspects == NAMED
    assert (found.automatic, found.signals["u1"].in_service) == pytest.approx((0.9, 0.85), abs=0.005)
    assert controller.revision == 2

    async def awaited():
        async with connect_async(server.address) as other:
            return await (await other.get(name)).assess(last=100)

    assert not asyncio.run(awaited()).suspects
    run("history", name, "--server", server.address, "--csv", tmp_path / "history.csv")
    pd.read_csv(tmp_path / "history.csv").iloc[:, :-1].to_csv(tmp_path / "as-0.2.0-wrote-it.csv", index=False)
    exported = run("assess", name, tmp_path / "as-0.2.0-wrote-it.csv", "--server", server.address, "--json")
    assert (exported.returncode, json.loads(exported.stdout)["changes"]) == (1, found.changes)
    printed = run("assess", name, "--server", server.address, "--out", tmp_path).stdout
    assert "u0 → y1" in (tmp_path / "report.html").read_text("utf-8")
    command = next(each for each in printed.splitlines() if each.startswith("To apply the repair: mpc-service"))
    assert run(*shlex.split(command)[5:]).returncode == 0
    assert not controller.assess().suspects


def test_the_figures_are_those_of_the_log():
    log = pd.DataFrame(
        {"time": np.arange(200.0), "y0": np.r_[np.tile([1.0, -1], 50), np.tile([3.0, -3], 50)], "y0_setpoint": 0.0}
    )
    log["u0"] = np.r_[np.full(100, 5.0), np.tile([1.0, 2], 50)]
    found = assess(ONE.spec(), log).signals
    assert (found["y0"].earlier, found["y0"].now) == pytest.approx((1, 3))
    assert (found["u0"].earlier, found["u0"].now, found["u0"].at_limits) == (
        0,
        pytest.approx(3600 * 1.03),
        {"max": 0.5},
    )


@pytest.fixture(scope="module")
def healthy_log():
    log = MODEL.run(SPEC, 2500)[0]
    return log.assign(u0_applied=log["position"] + np.random.default_rng(0).normal(0, 0.002, len(log)))


@pytest.mark.parametrize(
    "spoilt",
    [lambda rows: rows.where(rows.index < 700).ffill(), lambda rows: 0 * rows, lambda rows: 50 + 10 * rows],
    ids=["freezes", "is dead", "is in percent"],
)
def test_a_false_read_back_is_named_and_not_blamed_on_the_model(healthy_log, spoilt):
    found = assess(SPEC, healthy_log.assign(u0_applied=spoilt(healthy_log["u0_applied"])))
    assert (found.suspects, found.undetermined) == ((), ())
    assert ["the read-back of u0" in each for each in messages(found, "valve")] == [True]


def test_a_noisy_read_back_is_no_false_one(healthy_log):
    noise = np.random.default_rng(1).normal(0, 0.1, len(healthy_log))
    found = assess(SPEC, healthy_log.assign(u0_applied=healthy_log["u0_applied"] + noise))
    assert (found.suspects, messages(found, "valve")) == ((), [])


def test_a_true_read_back_of_a_stuck_valve_is_kept():
    calls = iter(range(1500))
    log = MODEL.run(SPEC, 1500, valve=lambda command, position: position if 600 < next(calls) < 900 else command)[0]
    found = assess(SPEC, log, columns={"u0_applied": "position"})
    assert not found.suspects
    assert not [each for each in messages(found, "valve") if "read-back" in each]


def test_a_read_back_may_be_logged_after_the_move(healthy_log):
    found = assess(SPEC, healthy_log.assign(u0_applied=healthy_log["u0_applied"].shift(-1).ffill()))
    assert (found.suspects, messages(found, "valve")) == ((), [])


def test_an_analysers_result_that_a_historian_holds_counts_once(healthy_log):
    held = healthy_log.assign(y0=healthy_log["y0"].where(healthy_log.index % 8 == 0).ffill())
    assert assess(SPEC, held).suspects  # it looks like dead time
    assert not assess(patch(SPEC, {"outputs.y0.interval": 8}), held).suspects


def test_readings_from_before_the_errors_grew_bear_out_nothing():
    log = MODEL.run(SPEC, 2000, load=lambda k: 2 * np.sin(k / 9) * (k > 1400))[0]
    found = assess(SPEC, log)
    assert (found.suspects, len(found.undetermined)) == ((), 4)
    assert "several times as large since 1,39" in messages(found, "model")[0]


@pytest.mark.parametrize("modes", [[1, 2], ["AUTO", "MAN"]])
def test_another_code_for_the_mode_is_refused(healthy_log, modes):
    with pytest.raises(InputError, match="write 1 for automatic and 0 for manual"):
        assess(SPEC, healthy_log.assign(automatic=np.repeat(modes, 1250)))


def test_advice_that_nobody_applied_is_no_time_in_automatic_and_no_sticky_valve(service, name):
    controller, calls = service.create(name, ONE.spec()), iter(range(600))

    def advising(k, arguments, positions):
        arguments |= {"applied": {"u0": positions[0]}, "advisory": 200 < k <= 400}

    def by_hand(command, _):
        k = next(calls)
        return 0.3 * (k // 50 % 2) if 200 <= k < 400 else command

    ONE.run(controller, 600, each=advising, valve=by_hand)
    found = controller.assess()
    assert found.automatic == pytest.approx(2 / 3, abs=0.01)
    assert (found.suspects, messages(found, "valve")) == ((), [])
