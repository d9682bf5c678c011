# A semi-batch reactor. The feed must stop at 30 mol, and its reaction heats the vessel, which must stay below 360 K.
name: batch
sample_time: 60
inputs:
  - {name: feed, unit: mol/s, scale: 0.01, min: 0, max: 0.02, move_weight: 0.02}
outputs:
  - {name: temperature, unit: K, nominal: 330, scale: 5, weight: 0, max: 360}
  - {name: unreacted, unit: mol, weight: 0}
  - {name: fed, unit: mol, scale: 5, weight: 0, max: 30}
  - {name: product, unit: mol, weight: 0, price: -1}
model:
  kind: equations
  parameters: {k: 0.004, heat: 10}
  let: {rate: k * exp((temperature - 350) / 40) * unreacted}
  states:
    - {name: temperature, nominal: 330, scale: 5, noise: 1, derivative: heat * rate - 0.003 * (temperature - 330)}
    - {name: unreacted, noise: 1, derivative: feed - rate}
    - {name: fed, scale: 5, noise: 1, derivative: feed}
    - {name: product, noise: 1, derivative: rate}
controller:
  kind: mpc
  prediction_horizon: 12
  control_horizon: 12
  economics: dynamic
  uncertain: {k: [0.0028, 0.0052], heat: [7, 13]}
estimator:
  kind: kalman
  sensor_noise: {temperature: 0.01, unreacted: 0.01, fed: 0.01, product: 0.01}
  disturbance_models: {feed: none, temperature: none, unreacted: none, fed: none, product: none}
