// A second OPC UA client for the tests, which shares no code with asyncua or open62541.
// Usage: node client.cjs URL PKI_FOLDER USER PASSWORD OBJECT SWITCH
// It browses OBJECT, reads and watches SWITCH, turns it on, and prints what it saw as JSON.
// It exits with 3 if it cannot connect, as before its certificate is trusted.
const opcua = require("node-opcua-client");
const { OPCUACertificateManager } = require("node-opcua-certificate-manager");

const [url, rootFolder, userName, password, object, variable] = process.argv.slice(2);

async function work(session) {
  const ns = (await session.readNamespaceArray()).indexOf("urn:modbus-ipe:onem2m");
  const item = { nodeId: `ns=${ns};s=${variable}`, attributeId: opcua.AttributeIds.Value };
  const before = await session.read(item);

  session.requestedMaxReferencesPerNode = 3; // so that it needs BrowseNext
  const children = await opcua.browseAll(session, { nodeId: `ns=${ns};s=${object}`, resultMask: 63 });

  const subscription = await session.createSubscription2({
    requestedPublishingInterval: 50,
    publishingEnabled: true,
  });
  const watch = await subscription.monitor(item, {}, opcua.TimestampsToReturn.Both);
  const turnedOn = new Promise((resolve) =>
    watch.on("changed", (told) => told.value.value && resolve(told.statusCode.name)),
  );
  const written = await session.write({
    ...item,
    value: { value: { dataType: opcua.DataType.Boolean, value: true } },
  });
  return {
    children: children.references.map((reference) => reference.browseName.name),
    before: [before.value.value, before.statusCode.name],
    written: written.name,
    told: written.isGood() && (await turnedOn),
  };
}

async function main() {
  const client = opcua.OPCUAClient.create({
    securityMode: opcua.MessageSecurityMode.SignAndEncrypt,
    securityPolicy: opcua.SecurityPolicy.Basic256Sha256,
    connectionStrategy: { maxRetry: 0 },
    clientCertificateManager: new OPCUACertificateManager({
      rootFolder,
      automaticallyAcceptUnknownCertificate: true,
    }),
  });
  await client.connect(url).catch((error) => {
    console.error(error.message);
    process.exit(3);
  });
  const session = await client.createSession({ type: opcua.UserTokenType.UserName, userName, password });
  console.log(JSON.stringify(await work(session)));
  await session.close();
  await client.disconnect();
  process.exit(0);
}

main();
