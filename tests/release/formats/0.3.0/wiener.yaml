version: 1
name: controller
sample_time: 1.0
inputs:
- {name: u, nominal: 0.0, scale: 1.0, in_service: true, critical: false, min: -1.0, max: 2.0, max_rate: 0.5, move_weight: 0.1,
  target_weight: 0.0}
outputs:
- {name: y, nominal: 0.0, scale: 1.0, in_service: true, critical: false, band: 1.0, weight: 1.0, limit_weight: 100000.0,
  measured: true}
disturbances: []
model:
  kind: wiener
  linear:
    kind: state_space
    time: discrete
    A:
    - [0.8, 0.1]
    - [0.0, 1.0]
    B:
    - [1.0]
    - [0.1]
    C:
    - [1.0, 0.0]
  network:
    outputs: [y]
    inputs: state
    layers:
    - weights:
      - [0.5, 0.0]
      - [0.0, 1.0]
      biases: [0.0, 0.0]
    - weights:
      - [2.0, 0.0]
      biases: [0.0]
    input_min: []
    input_max: []
    gain_limit: 4.0
controller:
  kind: mpc
  prediction_horizon: 20
  control_horizon: 4
  solver: daqp
  economics: steady
  economic_weight: 1.0
  uncertain: {}
estimator:
  kind: kalman
  disturbance_models: {}
  disturbance_sizes: {}
  sensor_noise: {}
