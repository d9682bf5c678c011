import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from threading import Event
from types import SimpleNamespace
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect

import mpc_service
from mpc_service.client.records import Caller, Summary
from mpc_service.server.access import issue_token
from tests.support.ageing import Plant
from tests.support.dashboard import KINDS, serving
from tests.support.servers import Server
from tests.support.specs import COLUMN, ROOT, Loop, siso, spec_of

pytestmark = pytest.mark.slow

READING = {"top": 96.2, "bottom": 0.4}


def visit(page, url, name):
    page.goto(f"{url}controller?{urlencode({'name': name})}")


def field(page, path):
    return page.get_by_label(path, exact=True)


def button(page, label):
    return page.get_by_role("button", name=label, exact=True)


def chart(page, signal):
    return page.locator("figure").filter(has=page.get_by_text(signal, exact=True))


def lines(page, signal):
    """The named lines of a signal's chart, as Plotly holds them."""
    chart(page, signal).scroll_into_view_if_needed()
    traces = chart(page, signal).locator(".js-plotly-plot").evaluate("plot => plot.data")
    return {trace["name"]: trace for trace in traces if trace.get("name")}


def wait_for_step(page, sequence):
    expect(page.locator("#facts")).to_contain_text(f"step {sequence},")


def test_the_example_gasifier_is_watched_and_retuned(page):
    command = [sys.executable, ROOT / "examples/dashboard/run.py", "--listen", "127.0.0.1:0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as example:
        try:
            page.goto(example.stdout.readline().split()[-1])
            expect(page.locator("#rows tr", has_text="fractionator")).to_contain_text(re.compile("optimal|relaxed"))
            page.get_by_role("link", name="gasifier").click()
            expect(page.locator("#facts")).to_contain_text(re.compile(r"step \d"))
            before = lines(page, "PGAS")["measured"]["x"][-1]
            page.locator("#facts").filter(has_not_text=f"step {before + 1},").wait_for()
            pressure = lines(page, "PGAS")
            assert pressure["measured"]["x"][-1] > before
            assert pressure["measured"]["y"][-1] == pytest.approx(2e6, rel=0.02)
            assert pressure["predicted"]["x"][-1] == pressure["measured"]["x"][-1] + 20

            field(page, "outputs.PGAS.weight").fill("30")
            button(page, "Review").click()
            expect(page.locator("#outcome")).to_contain_text("outputs.PGAS.weight: 14 → 30The review passed")
            button(page, "Apply").click()
            expect(page.locator("article").first).to_contain_text(re.compile("r2.*in force.*weight: 14 → 30"))
            expect(chart(page, "PGAS").locator(".annotation")).to_have_text("r2")
        finally:
            example.terminate()
    assert example.returncode == 0


def row(page, signal):
    return page.locator("#signals tr").filter(has=field(page, f"{signal} in service"))


def enter(page, label, text):
    field(page, label).fill("")
    page.keyboard.type(f"{text}\n")


def test_an_operator_enters_a_setpoint_takes_an_input_out_changes_a_price_and_sees_the_target_move(
    page, url, service, name
):
    # At rest y = a + b + c and z = c, so the cheapest inputs fill up first.
    prices = {"a": 1, "b": 2, "c": 3}
    inputs = [{"name": each, "min": 0, "max": 1, "max_rate": 40 / 60, "price": price} for each, price in prices.items()]
    entries = [*(("y", each, [1], [2, 1]) for each in prices), ("z", "c", [1], [2, 1])]
    loop = Loop(service.create(name, spec_of(entries, inputs, [{"name": "y"}, {"name": "z", "weight": 0, "max": 5}])))

    def expect_targets(*values, after, steps=1):
        expect(page.locator(after[0])).to_contain_text(after[1])
        loop.run(steps)
        expect(page.locator("#signals .target")).to_have_text(list(values))

    loop.run(1)
    page.set_viewport_size({"width": 1200, "height": 300})
    page.on("dialog", lambda dialog: dialog.accept())
    visit(page, url, name)
    expect(page.locator(".js-plotly-plot")).to_have_count(5)  # all of them below the fold
    expect(field(page, "setpoint of z")).to_be_hidden()
    expect(chart(page, "a").locator(".unit")).to_contain_text("rate 40/min")

    enter(page, "setpoint of y", "1,5")
    expect(page.locator("#told")).to_contain_text("Nothing was changed. setpoints.y: must be a number")
    enter(page, "setpoint of y", "1.5")
    expect_targets("1.5", "0", "1", "0.5", "0", after=("#told", "was set to 1.5"), steps=40)
    expect(row(page, "a").locator(".badge.holds")).to_have_text("max, worth 1 a unit")
    expect(page.locator("#cost")).to_contain_text("2 at the target")
    assert "setpoint" not in lines(page, "z")
    assert lines(page, "b")["target"]["y"][-1] == pytest.approx(0.5)

    field(page, "a in service").click()
    expect(field(page, "a in service")).not_to_be_checked()
    field(page, "inputs.b.price").fill("4")
    button(page, "Review").click()
    expect(page.locator("#outcome")).to_contain_text("c: 0 → 0.5")
    button(page, "Apply").click()
    expect_targets("1.5", "0.5", "1", "0", "0.5", after=("#outcome", "Revision 3 was applied"))
    expect(row(page, "a").locator(".badge.bad:visible")).to_have_text("out of service")

    enter(page, "upper limit of c", "0.2")
    expect_targets("1.5", "0.2", "1", "0.3", "0.2", after=("article >> nth=0", "inputs.c.max: 1 → 0.2"))
    move = loop.controller.step({"z": 0.2}, {"y": 9}, applied={"b": 0.25})
    expect(row(page, "y")).to_contain_text("overwritten by the plant")
    expect(row(page, "y")).to_contain_text("gives up setpoint by")
    expect(field(page, "setpoint of y")).to_have_value("9")
    expect(row(page, "b").locator(".value")).to_have_text("0.25")
    assert float(row(page, "b").locator(".command").inner_text()) == pytest.approx(move.inputs["b"], abs=1e-4)
    page.set_viewport_size({"width": 390, "height": 800})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 390")


def test_the_charts_show_what_happened(page, url, service, name):
    loop = Loop(service.create(name, siso(u={"max": 0.3}, y={"band": 2}, disturbances=[{"name": "d"}])))
    loop.run(3, setpoints={"y": 1})
    loop.controller.retune({"inputs.u.max": 0.2})
    loop.run(2)
    last = loop.controller.step({"y": None}, applied={"u": 0.1}, plan=True)
    visit(page, url, name)
    expect(page.locator("#notes")).to_have_text(
        re.compile("^Unhealthy: y: missing.*Limits at work: inputs.u.max$", re.S)
    )
    expect(chart(page, "u").locator(".badge")).to_have_text("at max")
    expect(chart(page, "y").locator(".reading")).to_have_text("no reading")
    y, u = lines(page, "y"), lines(page, "u")
    assert y["measured"]["y"] == [*loop.course("y"), None]
    assert y["predicted"]["y"] == pytest.approx([last.estimates["y"], *last.plan.outputs["y"]])
    assert (y["predicted"]["x"][0], set(y["setpoint"]["y"])) == (5, {1})
    assert (u["move"]["y"], u["applied"]["y"][4]) == ([*loop.course("u"), last.inputs["u"]], 0.1)
    assert u["max"]["y"][:6] == [0.3] * 3 + [0.2] * 3
    assert lines(page, "d")["estimate"]["y"][-1] == last.estimates["d"]

    box = chart(page, "d").locator(".nsewdrag").first.bounding_box()
    page.mouse.move(box["x"] + 20, box["y"] + 20)
    page.mouse.down()
    page.mouse.move(box["x"] + 90, box["y"] + 20, steps=3)
    page.mouse.up()
    loop.controller.step({"y": 0.5}, sequence=10, allow_gap=True)
    wait_for_step(page, 10)
    assert len(lines(page, "y")["measured"]["y"]) == 6
    assert chart(page, "y").locator(".plot").evaluate("plot => plot.layout.xaxis.range[1]") < 100
    button(page, "Resume").click()
    assert lines(page, "y")["measured"]["x"][-3:] == [5, 6, 9]


def test_a_deleted_controller_is_told_and_its_successor_of_any_kind_starts_afresh(page, url, service, name):
    visit(page, url, name)
    for steps, (kind, signal, path) in enumerate(
        [
            ("pid", "y", "controller.loops.y.kp"),
            ("scheduled", "y", "controller.designs.low.signals.y.weight"),
            ("sliding_mode", "temperature", "controller.alpha"),
        ],
        start=3,
    ):
        if kind == "pid":
            expect(page.get_by_role("alert")).to_contain_text("deleted, or has not been created")
        else:
            service.delete(name)
        loop = Loop(service.create(name, KINDS[kind]))
        loop.run(steps, setpoints={signal: 26})
        wait_for_step(page, steps)
        assert lines(page, signal)["measured"]["y"] == list(loop.course(signal))
        field(page, path).fill("0.4")
        button(page, "Review").click()
        button(page, "Apply").click()
        expect(page.locator("article")).to_have_count(2)
        assert loop.controller.revisions()[-1].changes[0].startswith(path)
    service.delete(name)
    expect(page.locator("#health")).to_have_text("not on the server")


def test_edits_outlive_anothers_retune_and_only_what_was_reviewed_is_applied(page, url, service, name):
    controller = service.create(name, COLUMN)
    visit(page, url, name)
    field(page, "outputs.top.weight").press_sequentially("2e")
    controller.retune({"outputs.top.weight": 3, "outputs.bottom.weight": 7})
    expect(field(page, "outputs.bottom.weight")).to_have_value("7")
    page.keyboard.type("-")
    expect(field(page, "outputs.top.weight")).to_have_value("2e-1")
    page.keyboard.press("Enter")
    expect(page.locator("#outcome")).to_contain_text("outputs.top.weight: 3 → 0.2")

    def overtake(route):
        controller.retune({"outputs.top.weight": 4})
        route.continue_()

    page.route("**/api/apply", overtake, times=1)
    button(page, "Apply").click()
    expect(page.locator("#outcome")).to_contain_text("re-tuned in the meantime")
    expect(page.locator("article")).to_have_count(3)
    assert controller.spec.outputs[0].weight == 4

    button(page, "Review").click()
    expect(page.locator("#outcome")).to_contain_text("outputs.top.weight: 4 → 0.2")
    field(page, "inputs.steam.move_weight").fill("-1")
    expect(button(page, "Apply")).to_have_count(0)
    button(page, "Review").click()
    expect(field(page, "inputs.steam.move_weight")).to_have_attribute("aria-invalid", "true")

    button(page, "Roll back to revision 1").click()
    expect(page.locator("#outcome")).to_contain_text("outputs.bottom.weight: 7 → 1")
    button(page, "Apply").click()
    expect(page.locator("article")).to_have_count(4)
    assert controller.spec == mpc_service.load_spec(COLUMN)
    expect(field(page, "outputs.top.weight")).to_have_value("2e-1")

    controller.retune({"controller": {"kind": "pid", "loops": [{"output": "top", "input": "reflux", "kp": 0.1}]}})
    expect(field(page, "Other changes")).to_have_value("outputs.top.weight=2e-1\ninputs.steam.move_weight=-1")
    button(page, "Discard edits").click()
    field(page, "controller.loops.top.kp").fill("-5")
    button(page, "Review").click()
    expect(page.locator("#outcome")).to_contain_text("unstable on its own model")
    expect(button(page, "Apply")).to_be_disabled()
    page.get_by_label("despite the errors").check()
    button(page, "Apply").click()
    expect(page.locator("#outcome")).to_have_text("Revision 6 was applied.")


def test_odd_names_stay_text(page, url, service):
    name, output = """../a/<img src=x> "Ü" '炉' &amp;?#%2F+""", "<i>T</i> = 温度.max"
    controller = service.create(name, spec_of([(output, "__proto__", [1], [5, 1]), ("constructor", "v", [1], [5, 1])]))
    move = controller.step({output: 0.5})
    page.goto(url)
    page.get_by_label("Find by name").fill("<IMG")
    page.get_by_role("link", name=name).click()
    expect(page.locator("h1")).to_have_text(name)
    expect(chart(page, "constructor").locator(".reading")).to_have_text("no reading")
    assert lines(page, "__proto__")["move"]["y"] == [move.inputs["__proto__"]]
    field(page, f"outputs.{output}.weight").fill("3")
    button(page, "Review").click()
    button(page, "Apply").click()
    expect(page.locator("article li")).to_have_text(f"outputs.{output}.weight: 1 → 3")
    assert page.locator("img, i:not(.legend i)").count() == 0
    page.once("dialog", lambda dialog: dialog.accept())
    button(page, "Switch to manual").click()
    expect(button(page, "Switch to automatic")).to_be_visible()
    assert controller.mode == "manual"
    service.delete(name)


def test_thousands_of_controllers_are_counted_filtered_and_paged(page):
    summaries = [
        Summary(f"loop-{index:04}", 1, 9, "auto", "optimal", datetime.now(UTC), stale=index % 1000 == 999)
        for index in range(5000)
    ]
    summaries[7] = replace(summaries[7], status="degraded", health={"top": "frozen"})
    summaries[8] = replace(summaries[8], health={"steam": "out of service"})
    answers = {"summaries": lambda: summaries, "caller": lambda: Caller("ada", ("watch",))}
    with serving(SimpleNamespace(**answers, _transport=SimpleNamespace(has_token=False))) as url:
        page.goto(url)
        expect(page.locator("#count")).to_have_text("Showing 100 of 5,000")
        unhealthy = ["degraded", "top: frozen", "out of service", "steam: out of service"]
        expect(page.locator("#rows .badge.bad:not(:empty)")).to_have_text(unhealthy)
        button(page, "Show more").click()
        expect(page.locator("#rows tr")).to_have_count(200)
        button(page, "5 stale").click()
        page.get_by_label("Find by name").fill("LOOP-4")
        expect(page.locator("#rows a")).to_have_text(["loop-4999"])


def test_a_watcher_cannot_retune_and_sees_the_server_go_and_return(page, tmp_path):
    tokens = tmp_path / "tokens.yaml"
    watcher, engineer = issue_token(tokens, "guest", ["watch"]), issue_token(tokens, "ada", ["step", "retune"])
    with (
        Server(tmp_path / "store.db", "--tokens", tokens) as server,
        mpc_service.connect(server.address, token=engineer, timeout=60) as owner,
        mpc_service.connect(server.address, token=watcher, timeout=1) as service,
        serving(service) as link,
    ):
        controller = owner.create("column", COLUMN)
        controller.step(READING)
        url, _, key = link.partition("?key=")
        visit(page, url, "column")
        expect(page.get_by_role("alert")).to_contain_text("needs the dashboard's key")
        page.goto(link)
        expect(page).to_have_url(url)
        page.get_by_role("link", name="column").click()
        expect(page.locator("#caller")).to_have_text("guest may only watch")
        expect(field(page, "outputs.top.weight")).to_be_disabled()
        for label in ("setpoint of top", "upper limit of steam", "top in service"):
            expect(field(page, label)).to_be_disabled()
        expect(page.locator("#mode")).to_be_hidden()
        change = {"name": "column", "etag": controller.etag, "lines": "outputs.top.weight=2"}
        refusal = page.request.post(f"{url}api/apply", data=change, headers={"Dashboard-Key": key})
        assert (refusal.status, controller.revision) == (403, 1)
        paths = ("", "controller", "api/controllers", "api/design?name=column", "api/trend?name=column&last=9")
        for answer in (refusal, *(page.request.get(url + path, headers={"Dashboard-Key": key}) for path in paths)):
            assert watcher not in answer.text() + str(answer.headers)

        server.stop()
        expect(page.get_by_role("alert")).to_contain_text("The server is out of reach")
        expect(page.locator("#health")).to_have_text("no contact")
        server.start()
        controller.step(READING)
        wait_for_step(page, 2)
        expect(page.get_by_role("alert")).to_be_hidden()
        assert lines(page, "top")["measured"]["y"] == [96.2, 96.2]


@contextmanager
def running(controller, plant):
    """The plant, in a thread: 400 samples at once, and then 50 a second."""
    stop = Event()

    def paced(sample, *_):
        if stop.wait(0.02 * (sample > 400)):
            raise InterruptedError

    with ThreadPoolExecutor(1) as thread:
        thread.submit(plant.run, controller, 10_000, moves=0, each=paced)
        try:
            yield
        finally:
            stop.set()


def test_an_aged_plant_raises_the_alarm_and_is_assessed_and_repaired(page, url, service, name):
    model = Plant(1.0, 10.0, 3)
    controller = service.create(name, model.spec(move_weight=1) | {"estimator": {"kind": "kalman"}})
    with running(controller, model.changed((0, 0), gain=2, delay=3)):
        page.goto(url)
        expect(page.locator("#rows tr", has_text=name)).to_contain_text("oscillating")
        visit(page, url, name)
        expect(page.locator("#health")).to_have_text("oscillating")
        field(page, "inputs.u0.move_weight").fill("7")
        button(page, "Assess").click()
        expect(page.locator("#assessment")).to_contain_text("the response of y0 to u0 is wrong")
        button(page, "Review the repair").click()
        expect(page.locator("#outcome")).to_contain_text("model.entries[0].delay: 3 → 9")
        assert controller.revision == 1
        button(page, "Apply").click()
        expect(page.locator("#health")).to_have_text("optimal")
        expect(page.locator("#assessment")).to_be_empty()
    assert controller.spec.inputs[0].move_weight == 1
    expect(field(page, "inputs.u0.move_weight")).to_have_value("7")


def test_a_healthy_analyser_awaits_its_result_and_the_tuning_grid_fits_a_phone(page, url, service):
    controller = service.create("analysed", siso(y={"interval": 50}))
    for reading in (0.1, None):
        controller.step({"y": reading})
    page.set_viewport_size({"width": 390, "height": 800})
    visit(page, url, "analysed")
    expect(page.locator("#trends")).to_contain_text("between results")
    assert page.locator("#grids").evaluate("grids => grids.scrollWidth <= grids.clientWidth")
