# Written by training/build_fractionator_spec.py.
name: fractionator
description: Holds both end points of the heavy-oil fractionator with the least bottoms duty.
sample_time: 240
inputs:
- {name: top_draw, min: -0.5, max: 0.5, max_rate: 0.0008333333333333334, move_weight: 2}
- {name: side_draw, min: -0.5, max: 0.5, max_rate: 0.0008333333333333334, move_weight: 2}
- {name: bottoms_duty, min: -0.5, max: 0.5, max_rate: 0.0008333333333333334, move_weight: 2, price: 1}
outputs:
- {name: top_end_point, min: -0.5, max: 0.5}
- {name: side_end_point}
- {name: bottoms_temperature, weight: 0, min: -0.5}
disturbances:
- {name: intermediate_duty}
- {name: upper_duty}
controller: {kind: mpc, prediction_horizon: 40, control_horizon: 5, approach_time: 4000}
estimator:
  kind: kalman
  disturbance_sizes: {intermediate_duty: 0.004, upper_duty: 0.004, top_end_point: 0.004, side_end_point: 0.004,
    bottoms_temperature: 0.004}
  sensor_noise: {top_end_point: 0.002, side_end_point: 0.002, bottoms_temperature: 0.01}
model:
  kind: transfer_matrix
  time: continuous
  entries:
  - output: top_end_point
    input: top_draw
    num: [4.05]
    den: [3000, 1]
    delay: 1620
  - output: top_end_point
    input: side_draw
    num: [1.77]
    den: [3600, 1]
    delay: 1680
  - output: top_end_point
    input: bottoms_duty
    num: [5.88]
    den: [3000, 1]
    delay: 1620
  - output: top_end_point
    input: intermediate_duty
    num: [1.2]
    den: [2700, 1]
    delay: 1620
  - output: top_end_point
    input: upper_duty
    num: [1.44]
    den: [2400, 1]
    delay: 1620
  - output: side_end_point
    input: top_draw
    num: [5.39]
    den: [3000, 1]
    delay: 1080
  - output: side_end_point
    input: side_draw
    num: [5.72]
    den: [3600, 1]
    delay: 840
  - output: side_end_point
    input: bottoms_duty
    num: [6.9]
    den: [2400, 1]
    delay: 900
  - output: side_end_point
    input: intermediate_duty
    num: [1.52]
    den: [1500, 1]
    delay: 900
  - output: side_end_point
    input: upper_duty
    num: [1.83]
    den: [1200, 1]
    delay: 900
  - output: bottoms_temperature
    input: top_draw
    num: [4.38]
    den: [1980, 1]
    delay: 1200
  - output: bottoms_temperature
    input: side_draw
    num: [4.42]
    den: [2640, 1]
    delay: 1320
  - output: bottoms_temperature
    input: bottoms_duty
    num: [7.2]
    den: [1140, 1]
    delay: 0
  - output: bottoms_temperature
    input: intermediate_duty
    num: [1.14]
    den: [1620, 1]
    delay: 0
  - output: bottoms_temperature
    input: upper_duty
    num: [1.26]
    den: [1920, 1]
    delay: 0
