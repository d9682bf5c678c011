import asyncio
import signal

import pytest

import mpc_service
from mpc_service import Controller, InputError, NotFoundError, UnavailableError
from mpc_service.client.aio import AsyncController, AsyncService
from mpc_service.client.link import Link
from mpc_service.client.remote import RemoteController
from mpc_service.client.service import Service
from tests.support.rounding import ROUNDING
from tests.support.servers import Server
from tests.support.specs import column

READING = {"top": 96.2, "bottom": 0.4}


def test_it_has_every_method_of_the_blocking_client():
    for ours, theirs in ((AsyncService, Service), (AsyncController, RemoteController)):
        assert [name for name in dir(ours) if name[0] != "_"] == [name for name in dir(theirs) if name[0] != "_"]


def test_plants_on_one_loop_get_the_local_moves_and_errors(server, name):
    async def plant(service, weight):
        controller, twin = await service.create(f"{name}-{weight}", column()), Controller(column())
        assert (await controller.retune({"outputs.top.weight": weight})).etag == twin.retune(
            {"outputs.top.weight": weight}
        ).etag
        for _ in range(10):
            assert await controller.step(READING, plan=True) == twin.step(READING, plan=True)
        with pytest.raises(InputError, match="unknown signal"):
            await controller.step({"x": 1})
        assert (await service.step({controller: {"measurements": READING}}))[controller] == twin.step(READING)
        return await controller.sequence

    async def main():
        async with mpc_service.connect_async(server.address) as service:
            return await asyncio.gather(*(plant(service, weight) for weight in range(1, 6)))

    assert asyncio.run(main()) == [11] * 5


@pytest.fixture(params=["usual", "instant"])
def replies(request, monkeypatch):
    """Also as on a busy machine, where the reply is there before the client looks for it."""
    start = Link.start

    def finished(*arguments):
        attempt = start(*arguments)
        attempt.code()
        return attempt

    if request.param == "instant":
        monkeypatch.setattr(Link, "start", finished)


@pytest.mark.usefixtures("replies")
def test_steps_that_overlap_never_share_a_move(server, name):
    async def main():
        async with mpc_service.connect_async(server.address) as service:
            controller = await service.create(name, column())
            await controller.step(READING)
            return await asyncio.gather(controller.step(READING), controller.step({}), return_exceptions=True)

    first, second = asyncio.run(main())
    assert (first.sequence, type(second)) == (2, mpc_service.SequenceError)


def test_a_watch_follows_and_can_be_left(server, name):
    async def drain(events):
        return [event async for event in events]

    async def main():
        async with mpc_service.connect_async(server.address) as service:
            controller, events = await service.create(name, column()), service.watch(name)
            first, moves = asyncio.ensure_future(anext(events)), []
            while not first.done():
                moves.append(await controller.step(READING))
                await asyncio.sleep(0.05)
            assert first.result().move in moves
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(drain(events), 0.3)
            await service.delete(name)
            with pytest.raises(NotFoundError):
                await anext(service.watch(name))

    asyncio.run(main())


@pytest.mark.slow
def test_setpoints_of_samples_that_were_never_heard_still_count(tmp_path):
    async def main():
        async with mpc_service.connect_async(server.address, step_timeout=1.5) as service:
            controller, twin = await service.create("column", column()), Controller(column())
            assert await controller.step(READING) == twin.step(READING)
            server.stop(signal.SIGTERM)
            with pytest.raises(UnavailableError):
                await controller.step(READING, {"top": [96, 96.5, 97, 97.5], "bottom": 0.7})
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(controller.step(READING), 0.1)
            server.start()
            expected = twin.step(READING, {"top": [97, 97.5], "bottom": 0.7}, sequence=4, allow_gap=True)
            assert (await controller.step(READING)).inputs == pytest.approx(expected.inputs, abs=ROUNDING)

    with Server(tmp_path / "store.db") as server:
        asyncio.run(main())
