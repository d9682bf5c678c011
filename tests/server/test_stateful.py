"""Any interleaving of calls and restarts leaves a server's controller equal to a local one."""

import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

import mpc_service
from tests.support.rounding import ROUNDING
from tests.support.servers import Server
from tests.support.specs import column

readings = st.fixed_dictionaries({}, optional={"top": st.floats(95, 97), "bottom": st.floats(0, 1)}) | st.sampled_from(
    [{"top": 96.0, "bottom": 0.5}, {"x": 0}]
)
setpoints = st.none() | st.fixed_dictionaries(
    {"top": st.floats(95, 97) | st.lists(st.floats(95, 97), min_size=1, max_size=4)}
)
CHANGES = [
    {"outputs.top.weight": 4},
    {"outputs.top.weight": -1},
    {"controller.prediction_horizon": 25, "inputs.steam.max": 1.72},
    {"estimator.kind": "output_bias"},
    {"model.entries[0].delay": 150},
]


def outcome(call, controller):
    try:
        result = call(controller)
    except mpc_service.Error as error:
        return type(error), str(error)
    if isinstance(result, mpc_service.Move):
        return result.sequence, result.revision, result.status, result.inputs | result.estimates
    return (result.number, result.changes, result.etag) if result else ()


@pytest.mark.slow
def test_a_server_is_a_local_controller(store):
    class Machine(RuleBasedStateMachine):
        calls = 0

        def __init__(self):
            super().__init__()
            self.local, self.remote = mpc_service.Controller(column()), service.create("column", column())

        def teardown(self):
            service.delete("column")

        def both(self, call):
            Machine.calls += 1
            expected, found = outcome(call, self.local), outcome(call, self.remote)
            assert found == tuple(
                pytest.approx(each, abs=ROUNDING) if type(each) is dict else each for each in expected
            )

        @rule(samples=st.lists(st.tuples(readings, setpoints), min_size=1, max_size=3))
        def step(self, samples):
            for sample in samples:
                self.both(lambda each, sample=sample: each.step(*sample))

        @rule(reading=readings, ahead=st.integers(-2, 3), allow_gap=st.booleans())
        def repeat_or_skip(self, reading, ahead, allow_gap):
            sequence = self.local.sequence + ahead
            self.both(lambda each: each.step(reading, sequence=sequence, allow_gap=allow_gap))

        @rule(changes=st.sampled_from(CHANGES), dry_run=st.booleans(), etag=st.sampled_from([None, None, "old"]))
        def retune(self, changes, dry_run, etag):
            self.both(lambda each: each.retune(changes, dry_run=dry_run, etag=etag))

        @rule(revision=st.integers(1, 3))
        def rollback(self, revision):
            self.both(lambda each: each.rollback(revision))

        @rule(mode=st.sampled_from(["auto", "manual"]))
        def switch(self, mode):
            self.both(lambda each: each.set_mode(mode))

        @rule(restore=st.booleans())
        def delete_and_create(self, restore):
            saved = self.remote.snapshot()
            service.delete("column")
            self.local = (
                mpc_service.Controller.restore(self.local.snapshot()) if restore else mpc_service.Controller(column())
            )
            self.remote = service.restore("column", saved) if restore else service.create("column", column())

        @rule()
        def restart(self):
            if self.local.sequence and Machine.calls > 80 * len(restarts):  # each takes a second
                restarts.append(server.stop())
                server.start()

        @invariant()
        def agree(self):
            (summary,) = service.summaries()
            assert (summary.sequence, summary.revision, summary.mode) == (
                self.local.sequence,
                self.local.revision,
                self.local.mode,
            )

    restarts = []
    with Server(store) as server, mpc_service.connect(server.address, timeout=30) as service:
        run_state_machine_as_test(
            Machine, settings=settings(max_examples=12, stateful_step_count=30, phases=[Phase.generate])
        )
    assert restarts
