# mpc-service distribute examples/distributed/alstom-cooperative.yaml
version: 1
description: The gasifier at full load under Hao, Liu and Tan's pairing, with the central weights in every part.
plant: alstom
controller: alstom-linear
scenarios: [step-100, sine-100]
scheme: cooperative
iterations: 4
parts:
  - {name: gas, inputs: [WAIR, WCOL], outputs: [PGAS, TGAS]}
  - {name: quality, inputs: [WSTM], outputs: [CVGAS]}
  - {name: bed, inputs: [WCHR], outputs: [MASS]}
links: [{}, {loss: 0.5}]
