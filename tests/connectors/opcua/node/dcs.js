// An OPC UA server on loopback: node dcs.js DIRECTORY TAGS
// It prints its port, and then answers each line of JSON on its standard input with another.
import { copyFileSync, mkdirSync, readFileSync } from "node:fs";
import { createInterface } from "node:readline";
import { OPCUACertificateManager } from "node-opcua-certificate-manager";
import { OPCUAServer } from "node-opcua-server";
import { StatusCodes } from "node-opcua-status-code";

const [directory, tags] = process.argv.slice(2);
const say = (answer) => process.stdout.write(`answer ${JSON.stringify(answer ?? null)}\n`);

// It would take seconds to make a key that it never uses, and to load the whole standard address space.
mkdirSync(`${directory}/pki/own/private`, { recursive: true });
copyFileSync(`${directory}/server.key`, `${directory}/pki/own/private/private_key.pem`);
const trust = new OPCUACertificateManager({ rootFolder: `${directory}/pki` });

const server = new OPCUAServer({
  host: "127.0.0.1",
  hostname: "127.0.0.1",
  port: 0,
  certificateFile: `${directory}/server.pem`,
  privateKeyFile: `${directory}/server.key`,
  serverInfo: { applicationUri: "urn:mpc-service:server" },
  serverCertificateManager: trust,
  userCertificateManager: trust,
  nodeset_filename: `${import.meta.dirname}/node_modules/node-opcua-address-space/nodesets/mini.Nodeset2.xml`,
  serverCapabilities: { operationLimits: { maxNodesPerRead: 4, maxNodesPerWrite: 1 } },
});
await server.initialize();

const { addressSpace } = server.engine;
const namespace = addressSpace.registerNamespace("urn:mixer");
const nodes = {};
let writes = [];
for (const [name, dataType] of Object.entries(JSON.parse(tags))) {
  const organizedBy = addressSpace.rootFolder.objects;
  nodes[name] = namespace.addVariable({ organizedBy, browseName: name, nodeId: `s=${name}`, dataType });
  nodes[name].kind = dataType;
}
server.on("request", (request) => writes.push(...(request.nodesToWrite ?? []).map((each) => each.nodeId.value)));

const commands = {
  // Like a DCS, it stamps a tag only when its value or its quality changes.
  set(values, status, age) {
    for (const [name, text] of Object.entries(values)) {
      const node = nodes[name];
      const value = text === "NaN" ? NaN : node.kind === "Float" ? Math.fround(text) : text;
      const before = node.readValue();
      if (age || before.value.value !== value || before.statusCode.name !== status) {
        node.setValueFromSource({ dataType: node.kind, value }, StatusCodes[status], new Date(Date.now() - 1000 * age));
      }
    }
  },
  get: (name) => nodes[name].readValue().value.value,
  allow(names, writable) {
    for (const name of names) nodes[name].accessLevel = nodes[name].userAccessLevel = writable ? 3 : 1;
  },
  trust: (file) => trust.trustCertificate(readFileSync(file)),
  writes: () => writes.splice(0),
};

await server.start();
say(server.endpoints[0].port);
for await (const line of createInterface({ input: process.stdin })) {
  const [command, ...parameters] = JSON.parse(line);
  say(await commands[command](...parameters));
}
process.exit();
