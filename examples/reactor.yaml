# A stirred reactor that makes B from A, and loses both to side reactions. docs/nonlinear.md explains it.
name: reactor
sample_time: 10
inputs:
  - {name: flow, unit: L/min, nominal: 4, scale: 2, min: 1, max: 25, max_rate: 0.1, move_weight: 1}
outputs:
  - {name: product, unit: mol/L, nominal: 1, scale: 0.1}
disturbances:
  - {name: feed, unit: mol/L, nominal: 10, min: 0}
model:
  kind: equations
  parameters: {volume: 10, k1: 0.8, k2: 1.6, k3: 0.16}
  let:
    dilution: flow / volume
  states:
    - name: A
      nominal: 2.5
      min: 0
      derivative: (dilution * (feed - A) - k1 * A - k3 * A^2) / 60
    - name: B
      nominal: 1
      min: 0
      derivative: (-dilution * B + k1 * A - k2 * B) / 60
  outputs: {product: B}
controller: {kind: mpc, prediction_horizon: 20, control_horizon: 10}
estimator:
  kind: kalman
  sensor_noise: {product: 0.005}
  disturbance_sizes: {feed: 0.05}
