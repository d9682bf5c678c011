#!/bin/sh
# Creates a controller, steps it once and deletes it. First run: mpc-service serve --http 127.0.0.1:8051
set -e
url=${1:-http://127.0.0.1:8051}/mpc_service.v1.ControllerService
call() { curl -sS --fail-with-body -H 'Content-Type: application/json' "$url/$1" -d "$2"; echo; }

call CreateController '{"name": "heater", "spec": {
  "sample_time": 1, "inputs": [{"name": "power", "min": 0, "max": 2}], "outputs": [{"name": "temperature"}],
  "model": {"kind": "transfer_matrix", "time": "continuous",
            "entries": [{"output": "temperature", "input": "power", "num": [1], "den": [5, 1]}]},
  "controller": {"kind": "mpc", "prediction_horizon": 20, "control_horizon": 3}}}'
call Step '{"name": "heater", "sequence": 1, "measurements": {"temperature": 0}, "setpoints": {"temperature": 1}}'
call DeleteController '{"name": "heater"}'
