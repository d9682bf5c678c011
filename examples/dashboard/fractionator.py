"""Runs the fractionator against a server, a sample a second, and leaves its setpoints to the operator.

python examples/dashboard/fractionator.py [ADDRESS]
"""

import sys
import time
from contextlib import suppress

import mpc_service
from mpc_service.plants.fractionator import GOALS, INPUTS, rig

with suppress(KeyboardInterrupt), mpc_service.connect(*sys.argv[1:], timeout=60) as service:
    controller = service.create("fractionator", "fractionator")
    sample_time = controller.spec.sample_time
    plant = rig().start({}, sample_time)
    plant.write({"intermediate_duty": 0.2, "upper_duty": 0.2})
    while True:
        values = plant.read()
        move = controller.step({name: values[name] for name in GOALS}, applied={name: values[name] for name in INPUTS})
        plant.write(move.inputs)
        plant.advance(sample_time)
        time.sleep(1)
