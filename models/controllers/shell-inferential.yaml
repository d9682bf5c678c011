# Written by training/build_shell_specs.py.
name: shell-inferential
description: Holds the estimated slag under either disturbance or both, which the wall's heat duty tells apart.
sample_time: 60.0
inputs:
- {name: coal, unit: kg/s, nominal: 23.0, scale: 0.2, min: 18.0, max: 28.0, max_rate: 0.02, move_weight: 0.1}
- {name: oxygen, unit: kg/s, nominal: 19.5, scale: 0.2, min: 16.0, max: 23.0, max_rate: 0.02, move_weight: 0.1}
- {name: steam, unit: kg/s, nominal: 3.0, scale: 0.2, min: 0.0, max: 6.0, max_rate: 0.02, move_weight: 0.1}
outputs:
- {name: gas_temperature, unit: K, nominal: 1930.0617, scale: 20.0, min: 1800.0, max: 2100.0, weight: 0.0, limit_weight: 1000}
- {name: gas_flow, unit: kg/s, nominal: 43.8522915, scale: 0.5, weight: 1.0}
- {name: h2_co_ratio, unit: mol/mol, nominal: 0.4662552419, scale: 0.005, weight: 1.0}
- {name: slag_thickness, unit: m, nominal: 0.01522969691, scale: 0.001, weight: 1.0, measured: false}
- {name: wall_duty, unit: W, nominal: 14411635.06, scale: 500000.0, weight: 0.0}
disturbances:
- {name: coal_hhv, unit: J/kg, nominal: 29009000.0}
- {name: coolant_temperature, unit: K, nominal: 830.0}
model:
  kind: state_space
  time: continuous
  A:
  - [-0.01821153189, 3.323069338e-07, 0.006397482904, 8.496909669e-07]
  - [2306.029798, -0.09472240506, -302.4477584, -0.04017003751]
  - [0.0155058462, -3.279851916e-07, -0.006314281896, -8.386405044e-07]
  - [0.0, 0.0, 0.0, -0.03333333333]
  B:
  - [2.248271395e-07, 0.0, 0.0, 0.0, -7.143691257e-07]
  - [-6.745143615, 8.680755969, -1.748161859, 1.374449717e-05, 0.03676048877]
  - [0.0, 0.0, 0.0, 0.0, 7.050785606e-07]
  - [0.0, 0.0, 0.0, 0.0, 0.03333333333]
  C:
  - [0.0, 0.4735754119, 0.0, 0.0]
  - [0.0, 0.0, 0.0, 0.0]
  - [0.0, -2.86820335e-05, 0.0, 0.0]
  - [0.0, 0.0, 1.0, 0.0]
  - [0.0, 2367.87706, -585128293.5, -12376.84245]
  D:
  - [-58.2980968, 74.74012711, -15.10603306, 0.0001184102047, 0.02574134884]
  - [0.9283605, 1.0, 1.0, 0.0, 0.0]
  - [0.02189599007, -0.02880501105, 0.0179247343, -7.171498713e-09, -1.559021459e-06]
  - [0.0, 0.0, 0.0, 0.0, 0.0]
  - [-291490.484, 373700.6356, -75530.16529, 0.5920510234, -4871.293256]
controller: {kind: mpc, prediction_horizon: 35, control_horizon: 5}
estimator:
  kind: kalman
  disturbance_models: {coal_hhv: step, coolant_temperature: step, gas_flow: step, h2_co_ratio: step}
  disturbance_sizes: {coal_hhv: 30000.0, coolant_temperature: 4.0, gas_flow: 0.05, h2_co_ratio: 0.0005}
  sensor_noise: {gas_temperature: 5.0, gas_flow: 0.2, h2_co_ratio: 0.002, wall_duty: 150000.0}
