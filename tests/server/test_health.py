"""Signal health must cross the wire and the store unchanged."""

import asyncio
import csv
from itertools import islice

import pytest

import mpc_service
from mpc_service import Controller, InputError
from mpc_service.client.export import write_csv
from tests.support.bad_day import SPEC, bad_day


def test_remote_asyncio_and_batch_steps_give_the_local_moves(server, service, name):
    twin, remote, batched = Controller(SPEC), service.create(name, SPEC), service.create(f"{name}-batch", SPEC)
    assert remote.spec == twin.spec
    expected = [twin.step(**sample) for sample in bad_day()]
    assert {reason for move in expected for reason in move.health.values()} == {
        *("not following", "outside its limits", "out of service", "out of range"),
        *("jumped", "frozen", "overdue", "missing", "too old"),
    }
    assert [remote.step(**sample) for sample in bad_day()] == expected
    assert [service.step({batched: sample})[batched] for sample in bad_day()] == expected

    async def plant():
        async with mpc_service.connect_async(server.address) as waited:
            controller = await waited.create(f"{name}-asyncio", SPEC)
            return [await controller.step(**sample) for sample in bad_day()]

    assert asyncio.run(plant()) == expected


def test_a_twin_restored_at_every_sample_goes_on_alike():
    controller, twin = Controller(SPEC), Controller(SPEC)
    for sample in bad_day():
        move, expected = controller.step(**sample), twin.step(**sample)
        assert (move.inputs, move.health) == (pytest.approx(expected.inputs), expected.health)
        controller = Controller.restore(controller.snapshot())
        assert controller.step({}, sequence=move.sequence) == move


@pytest.mark.parametrize(
    "keywords", [{"out_of_service": "a"}, {"out_of_service": ["\ud800"]}, {"measured_ago": {"y": -1}}], ids=ascii
)
def test_a_server_refuses_a_bad_keyword(service, name, keywords):
    controller = service.create(name, SPEC)
    with pytest.raises(InputError, match=next(iter(keywords))):
        controller.step({}, **keywords)
    assert controller.sequence == 0


def test_the_history_and_the_summary_keep_health_and_ages(service, name, tmp_path):
    controller = service.create(name, SPEC)
    moves = [controller.step(**sample) for sample in islice(bad_day(), 7)]
    records = service.history(name)
    assert [each.move for each in records] == moves
    assert (records[4].measurements["lab"], records[4].measured_ago) == (0.2, {"lab": 2.4})
    assert ("y" in records[2].measurements, records[5].measured_ago) == (False, {})
    assert next(each for each in service.summaries() if each.name == name).health == moves[-1].health != {}
    write_csv(tmp_path / "history.csv", controller.spec, records)
    rows = list(csv.DictReader((tmp_path / "history.csv").read_text().splitlines()))
    assert (rows[2]["health"], rows[4]["measured_ago"]) == ("y: out of range", "lab: 2.4")
