# Written by training/build_shell_specs.py.
name: shell-nonlinear
description: Holds the estimated slag with the gasifier's equations, whatever the bare wall's conductance, which
  it estimates. For that it must measure the coolant's temperature.
sample_time: 60.0
inputs:
- {name: coal, unit: kg/s, nominal: 23.0, scale: 0.2, min: 18.0, max: 28.0, max_rate: 0.02, move_weight: 0.1}
- {name: oxygen, unit: kg/s, nominal: 19.5, scale: 0.2, min: 16.0, max: 23.0, max_rate: 0.02, move_weight: 0.1}
- {name: steam, unit: kg/s, nominal: 3.0, scale: 0.2, min: 0.0, max: 6.0, max_rate: 0.02, move_weight: 0.1}
outputs:
- {name: gas_temperature, unit: K, nominal: 1930.0617, scale: 20.0, min: 1800.0, max: 2100.0, weight: 0.0, limit_weight: 1000.0}
- {name: gas_flow, unit: kg/s, nominal: 43.8522915, scale: 0.5, weight: 1.0}
- {name: h2_co_ratio, unit: mol/mol, nominal: 0.4662552419, scale: 0.005, weight: 1.0}
- {name: slag_thickness, unit: m, nominal: 0.01522969691, scale: 0.001, weight: 1.0, measured: false}
- {name: wall_duty, unit: W, nominal: 14411635.06, scale: 500000.0, weight: 0.0}
disturbances:
- {name: coal_hhv, unit: J/kg, nominal: 29009000.0, scale: 300000.0}
- {name: coolant_temperature, unit: K, nominal: 830.0, scale: 10.0, measured: true}
- {name: bare_wall_conductance, unit: W/K, nominal: 5000.0, scale: 1000.0}
model:
  kind: equations
  parameters: {}
  let: {term_1: 2.5 * (surface_temperature - 1550) / fluid_thickness, term_2: 2.5 * (1550 - wall_temperature) /
      slag_thickness, term_3: (coolant_temperature - wall_temperature) / 30, term_4: ((term_1 - term_2) / 1707000
      - slag_thickness * term_3) / (wall_temperature - 1550), term_5: -2845 * term_4, term_6: 0.0476 * coal, term_7: (term_6
      - 0.09081441165300606 * (728762488.0832644 * (fluid_thickness * fluid_thickness^2) / 14.42)) / 75.39822368615503,
    term_8: 58.77112646740487 * coal, term_9: 9.635416951278023 * coal + (steam / 0.018015 + oxygen / 0.015999),
    term_10: 'term_8 - min(58.47727083506784 * coal, 0.99 * term_9)', term_11: term_8 - term_10, term_12: 53.018813687006855
      * coal + 2 * steam / 0.018015, term_13: 0.012011 * term_11 + 0.001008 * term_12 + 0.015999 * term_9 + 0.014
      * coal + 0.00439 * coal, term_14: 4 * term_13 / 0.0006126105674500096, term_15: 1 / (1.58 * log(term_14) -
      3.28)^2 / 2, term_16: 0.380005238940744 * (0.5 * (term_15 * (term_14 - 1000)) / (1 + -4.699501333167555 *
      sqrt(term_15))) / 3, term_17: 4.7064104199999994e-08 * ((gas_temperature^2)^2 - (surface_temperature^2)^2)
      + term_16 * (gas_temperature - surface_temperature), term_18: (surface_temperature + 1550) / 2, term_19: term_17
      - term_1 + 1400 * (term_6 / 75.39822368615503 * (gas_temperature - term_18) + term_5 * (1550 - term_18)),
    term_20: 0.12323767935121648 * coal, term_21: 0.13693075483468498 * coal - term_20, term_22: exp(log_dioxide),
    term_23: term_11 - term_21 - term_22, term_24: term_23 * (-57463 + 36.11 * (gas_temperature - 1900)) + term_22
      * (-308192 + 60.12 * (gas_temperature - 1900)), term_25: term_9 - term_21 - term_23 - 2 * term_22, term_26: term_12
      / 2 - term_20 - term_25, term_27: term_24 + term_26 * (49583 + 33.85 * (gas_temperature - 1900)) + term_25
      * (-173901 + 50.92 * (gas_temperature - 1900)), term_28: term_27 + 0.9995002498750625 * coal / 2 * (52500
      + 35.81 * (gas_temperature - 1900)) + term_20 * (53059 + 54.2 * (gas_temperature - 1900)), term_29: term_28
      + term_21 * (-48669 + 61.61 * (gas_temperature - 1900)) + 21.019250000000003 * term_10 * (gas_temperature
      - 298.15), term_30: coal * (coal_hhv + -30744737.758763988) + -232295 * (steam / 0.018015) - term_29 - 95.2
      * coal * (gas_temperature - 298.15), term_31: bare_wall_conductance * (gas_temperature - coolant_temperature)}
  states:
  - {name: fluid_thickness, nominal: 0.006, derivative: (term_5 + term_7) / 2808}
  - {name: surface_temperature, nominal: 1850.0, derivative: term_19 / (3931200 * fluid_thickness / 2)}
  - {name: slag_thickness, nominal: 0.015, derivative: term_4}
  - {name: wall_temperature, nominal: 830.0, derivative: term_3}
  algebraic:
  - {name: gas_temperature, nominal: 1940.0, residual: (term_30 - 75.39822368615503 * term_17 - term_31) / 100000000}
  - {name: log_dioxide, nominal: 4.0, residual: (term_22 * term_26 - exp(-3.689 + 4019 / gas_temperature) * term_23
      * term_25) / 10000}
  outputs: {gas_temperature: gas_temperature, gas_flow: term_13, h2_co_ratio: term_26 / term_23, slag_thickness: slag_thickness,
    wall_duty: 75.39822368615503 * term_2 + term_31}
  integration_tolerance: 0.02
controller: {kind: mpc, prediction_horizon: 35, control_horizon: 5}
estimator:
  kind: kalman
  disturbance_models: {coal_hhv: step, bare_wall_conductance: step, gas_flow: step, h2_co_ratio: step}
  disturbance_sizes: {coal_hhv: 30000.0, bare_wall_conductance: 20.0, gas_flow: 0.05, h2_co_ratio: 0.0005}
  sensor_noise: {gas_temperature: 5.0, gas_flow: 0.2, h2_co_ratio: 0.002, wall_duty: 150000.0}
