"""Writes the fixtures of the present formats into a new folder. A folder that a release wrote is never written again.

python -m tests.release.write_formats tests/release/formats/NEW_RELEASE
"""

import json
import signal
import sys
from pathlib import Path

import mpc_service
from mpc_service.spec.files import format_document
from tests.release.client import write_descriptors
from tests.support.servers import Server
from tests.support.specs import LIMITED, SPECS_OF_EACH_KIND, Loop, siso

EQUATIONS = {"kind": "equations", "states": [{"name": "y", "min": -2, "derivative": "(2 * u - y - y^3 / 10) / 5"}]}
WITH_MORE_MEMORY = {
    "checked": siso(u=LIMITED["u"], y={"valid_max": 9, "max_jump": 3, "frozen_after": 60}),
    "equations": siso(**LIMITED, model=EQUATIONS),
    "moving-horizon": siso(**LIMITED, model=EQUATIONS, estimator={"kind": "moving_horizon", "window": 3}),
    "dynamic": siso(
        u=LIMITED["u"] | {"price": 1},
        controller={"kind": "mpc", "prediction_horizon": 10, "control_horizon": 3, "economics": "dynamic"},
    ),
    "robust": siso(
        **LIMITED,
        model={"kind": "equations", "parameters": {"k": 2}, "states": [{"name": "y", "derivative": "(k * u - y) / 5"}]},
        controller={"kind": "mpc", "prediction_horizon": 10, "control_horizon": 3, "uncertain": {"k": [1.5, 2.5]}},
    ),
}

if __name__ == "__main__":
    folder, expected = Path(sys.argv[1]), {}
    folder.mkdir()
    write_descriptors(folder)
    with Server(folder / "store.sqlite") as server, mpc_service.connect(server.address) as service:
        for name, spec in (SPECS_OF_EACH_KIND | WITH_MORE_MEMORY).items():
            loop = Loop(service.create(name, spec))
            output = loop.spec.outputs[0]
            loop.run(3, setpoints={output.name: [output.nominal + each / 10 for each in range(1, 9)]})
            loop.controller.retune({f"outputs.{output.name}.weight": 2})
            loop.lost = {output.name}
            loop.run(1)
            (folder / f"{name}.snapshot").write_bytes(saved := loop.controller.snapshot())
            twin, reading = mpc_service.Controller.restore(saved), loop.outputs[-1]
            expected[name] = {
                "etag": twin.etag,
                "past": [move.inputs for move in loop.moves],
                "reading": reading,
                "next": [twin.step(reading).inputs for _ in range(3)],
            }
        server.stop(signal.SIGTERM)
    (folder / "store.sqlite-lock").unlink()
    (folder / "wiener.yaml").write_text(format_document(mpc_service.load_spec(SPECS_OF_EACH_KIND["wiener"]).to_dict()))
    (folder / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")
