import json
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest
from typer.testing import CliRunner

from mpc_service import InputError, connect
from mpc_service.cli import build
from mpc_service.dashboard.api import ROUTES
from mpc_service.dashboard.web import BODY_BYTES
from tests.support.dashboard import serving
from tests.support.specs import COLUMN

READING = {"top": 96.2, "bottom": 0.4}


def ask(url, path, body=None, headers=()):
    connection = HTTPConnection(urlsplit(url).netloc)
    content = json.dumps(body) if isinstance(body, dict) else body
    connection.request(
        "GET" if body is None else "POST", path, content, {"Content-Type": "application/json"} | dict(headers)
    )
    with connection.getresponse() as response:
        content = response.read()
    return response, json.loads(content) if "json" in response.headers["Content-Type"] else content


@pytest.fixture
def controller(service, name):
    return service.create(name, COLUMN)


@pytest.fixture
def change(controller):
    return {"name": controller.name, "etag": controller.etag, "fields": {"outputs.top.weight": "5"}}


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "example.org"},
        {"Host": "127.0.0.1.example.org:8050", "Origin": "http://127.0.0.1.example.org:8050"},
        {"Host": ""},
        {"Origin": "http://example.org"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ],
    ids=str,
)
def test_other_origins_and_hosts_can_neither_read_nor_change(url, controller, change, headers):
    answers = [ask(url, *each, headers) for each in (("/", None), ("/api/controllers", None), ("/api/apply", change))]
    assert ([response.status for response, _ in answers], controller.revision) == ([403] * 3, 1)


@pytest.mark.parametrize("host", ["localhost:9000", "[::1]:8050", "127.0.0.1"])
def test_the_page_works_under_any_name_for_this_machine(url, controller, change, host):
    headers = {"Host": host, "Origin": f"http://{host}", "Sec-Fetch-Site": "same-origin"}
    assert ask(url, "/api/apply", change, headers)[1] == {"number": 2}
    assert controller.spec.outputs[0].weight == 5


def test_the_policy_allows_no_inline_code_and_no_framing(url):
    policy = ask(url, "/")[0].headers["Content-Security-Policy"]
    assert {"default-src 'none'", "script-src 'self'", "frame-ancestors 'none'"} <= set(policy.split("; "))
    assert "unsafe" not in policy


@pytest.mark.parametrize(
    ("path", "body", "headers", "status", "message"),
    [
        ("/api/apply", "", {"Content-Length": str(BODY_BYTES + 1)}, 413, "request: over the limit"),
        ("/api/apply", "", {"Content-Length": "-1"}, 411, "Content-Length:"),
        ("/api/apply", "", {"Content-Type": "text/plain"}, 415, "Content-Type:"),
        ("/api/apply", "[" * 5000, {}, 400, "request: not JSON"),
        ("/api/apply", '{"name": "\\ud800"}', {}, 400, "request: not JSON"),
        ("/api/apply", None, {}, 404, "there is no such page"),
        ("/../web.py", None, {}, 404, "there is no such page"),
        ("/api/trend?name=a&last=5001", None, {}, 400, "last: must be at most 5000"),
        ("/api/trend?name=nobody&last=5", None, {}, 404, "name: there is no controller 'nobody'"),
    ],
    ids=range(9),
)
def test_a_malformed_request_is_refused_with_its_cause(url, path, body, headers, status, message):
    response, answer = ask(url, path, body, headers)
    assert (response.status, answer["message"][: len(message)]) == (status, message)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ({"etag": ""}, "etag: must not be empty"),
        ({"etag": "1-0"}, "etag: the controller is at revision 1"),
        ({"fields": {"outputs.top.weight": "1,5"}}, "outputs.top.weight: must be a number, got '1,5'"),
        ({"lines": "outputs.top.weight=6"}, "outputs.top.weight: is changed both"),
        ({"lines": "weight"}, "weight: must be PATH=VALUE"),
        ({"rollback": 1}, "change: give new values, or else"),
    ],
)
def test_a_mistaken_change_names_its_field_and_changes_nothing(url, controller, change, mistake, message):
    assert ask(url, "/api/apply", change | mistake)[1]["message"].startswith(message)
    assert controller.revision == 1


def test_a_review_changes_nothing_and_an_empty_field_is_the_default(url, controller, change):
    change |= {"fields": {"outputs.bottom.min": " "}, "lines": "\r\nmodel.entries[0].delay = 90\r\n"}
    review = ask(url, "/api/review", change)[1]
    assert review["changes"] == ["outputs.bottom.min: 0 -> none", "model.entries[0].delay: 60 -> 90"]
    assert (review["passed"], controller.revision) == (True, 1)


def test_a_trend_has_the_steps_that_were_asked_for_and_the_last_ones_plan(url, controller):
    moves = [controller.step(READING, plan=True) for _ in range(5)]
    for query, first in (("last=3", 2), ("last=3&after=4", 4), ("last=100", 0)):
        trend = ask(url, f"/api/trend?name={controller.name}&{query}")[1]
        assert [each["move"]["inputs"] for each in trend["records"]] == [each.inputs for each in moves[first:]]
        assert trend["plan"]["outputs"]["top"] == pytest.approx(moves[-1].plan.outputs["top"])


def test_the_command_refuses_an_address_that_is_public_or_taken(server, url):
    for listen, message in (("0.0.0.0:0", "other machines can reach"), (urlsplit(url).netloc, "cannot listen on")):
        with pytest.raises(InputError, match=f"--listen: {message}"):
            CliRunner().invoke(
                build(), ["dashboard", "--listen", listen, "--server", server.address], catch_exceptions=False
            )


def test_a_dashboard_with_a_token_answers_only_to_its_own_key(server, controller, change):
    with connect(server.address, token="secret") as service, serving(service) as link, serving(service) as other:
        key = link.partition("?key=")[2]
        for wrong in ({}, *({"Dashboard-Key": each} for each in (key[:-1], "é", other.partition("?key=")[2]))):
            for method, path in ROUTES:
                assert ask(link, path, change if method == "POST" else None, wrong)[0].status == 401
        assert controller.revision == 1
        assert ask(link, "/api/apply", change, {"Dashboard-Key": key})[1] == {"number": 2}
