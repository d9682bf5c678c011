// The reactor of examples/reactor.yaml under nonlinear MPC, created with nothing but proto/: node reactor.js [HOST:PORT]
import { promisify } from "node:util";
import grpc from "@grpc/grpc-js";
import loader from "@grpc/proto-loader";

const options = { includeDirs: [`${import.meta.dirname}/../../proto`], keepCase: true, enums: String };
const { v1 } = grpc.loadPackageDefinition(loader.loadSync("mpc_service/v1/service.proto", options)).mpc_service;
const client = new v1.ControllerService(process.argv[2] ?? "127.0.0.1:50051", grpc.credentials.createInsecure());
const call = (method, request) => promisify(client[method]).call(client, request, { deadline: Date.now() + 30_000 });

const name = `reactor-${process.pid}`;
const spec = {
  sample_time: 10,
  inputs: [{ name: "flow", nominal: 4, scale: 2, min: 1, max: 25, max_rate: 0.1, move_weight: 1 }],
  outputs: [{ name: "product", nominal: 1, scale: 0.1 }],
  disturbances: [{ name: "feed", nominal: 10, min: 0 }],
  model: {
    kind: "equations",
    parameters: { volume: 10, k1: 0.8, k2: 1.6, k3: 0.16 },
    let: { dilution: "flow / volume" },
    states: [
      { name: "A", nominal: 2.5, min: 0, derivative: "(dilution * (feed - A) - k1 * A - k3 * A^2) / 60" },
      { name: "B", nominal: 1, min: 0, derivative: "(-dilution * B + k1 * A - k2 * B) / 60" },
    ],
    outputs: { product: "B" },
  },
  controller: { kind: "mpc", prediction_horizon: 20, control_horizon: 10 },
  estimator: { kind: "kalman", sensor_noise: { product: 0.005 }, disturbance_sizes: { feed: 0.05 } },
};

function advance({ A, B }, flow, feed, h = 1e-3) {
  const { volume, k1, k2, k3 } = spec.model.parameters;
  for (let step = 0; step < spec.sample_time / h; step++) {
    B += (h * (-(flow / volume) * B + k1 * A - k2 * B)) / 60;
    A += (h * ((flow / volume) * (feed - A) - k1 * A - k3 * A ** 2)) / 60;
  }
  return { A, B };
}

await call("CreateController", { name, spec });
try {
  let state = { A: 2.5, B: 1 };
  for (let sequence = 1, time = 0; time <= 1500; sequence++, time += spec.sample_time) {
    const setpoints = { product: time < 50 ? 1 : time < 900 ? 1.1 : 1.4 };
    const move = await call("Step", { name, sequence, measurements: { product: state.B }, setpoints });
    console.log(JSON.stringify({ time, product: state.B, ...move.inputs, feed_estimate: move.estimates.feed }));
    state = advance(state, move.inputs.flow, time < 450 ? 10 : 9.5);
  }
} finally {
  await call("DeleteController", { name });
  client.close();
}
