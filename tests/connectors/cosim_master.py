"""python cosim_master.py CONTROLLER PLANT URL OUT: both FMUs under libcosim, the Open Simulation Platform's master.

Writes the signals at each sample to OUT, as JSON.
"""

import json
import sys
from pathlib import Path

from libcosimpy.CosimExecution import CosimExecution
from libcosimpy.CosimObserver import CosimObserver
from libcosimpy.CosimSlave import CosimLocalSlave

execution, observer = CosimExecution.from_step_size(5e9), CosimObserver.create_last_value()
units = [CosimLocalSlave(fmu_path=path, instance_name=f"unit{index}") for index, path in enumerate(sys.argv[1:3])]
controller, plant = map(execution.add_local_slave, units)
places = {
    unit: {each.name.decode(): each.reference for each in execution.slave_variables(unit)}
    for unit in (controller, plant)
}
sources = {"hot": controller, "cold": controller, "level": plant, "temperature": plant}
for name, source in sources.items():
    sink = plant if source == controller else controller
    assert execution.connect_real_variables(source, places[source][name], sink, places[sink][name]) == 0
execution.string_initial_value(controller, places[controller]["url"], sys.argv[3])
execution.real_initial_value(controller, places[controller]["temperature_setpoint"], 44)
execution.add_observer(observer)
samples = []
for _ in range(60):
    assert execution.step()
    samples.append({name: observer.last_real_values(unit, [places[unit][name]])[0] for name, unit in sources.items()})
Path(sys.argv[4]).write_text(json.dumps(samples))
