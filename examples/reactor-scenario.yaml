version: 1
name: past-the-peak
description: More product, a weaker feed, and then a setpoint that no flow can reach.
duration: 1500
setpoints:
  product: [{kind: step, at: 50, to: 1.1}, {kind: step, at: 900, to: 1.4}]
disturbances:
  feed: [{kind: step, at: 450, to: 9.5}]
