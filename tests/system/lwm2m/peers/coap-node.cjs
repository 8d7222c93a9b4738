// coap-node as a device: node coap-node.cjs ENDPOINT PORT. Each line of input is a new temperature.
const dgram = require("node:dgram");
const readline = require("node:readline");

// It would listen on every interface, and run programs to ask for the machine's addresses.
const bind = dgram.Socket.prototype.bind;
dgram.Socket.prototype.bind = function (port, ...rest) {
  return bind.call(this, port || 0, "127.0.0.1", rest.find((each) => typeof each === "function"));
};
process.env.npm_lifecycle_event = "test";

const CoapNode = require("coap-node");
const SmartObject = require("smartobject");

let temperature = 21.5;
const objects = new SmartObject();
objects.init(3303, 0, {
  5700: { read: (done) => done(null, temperature) },
  5701: "Cel",
  5605: {
    exec: (done) => {
      console.log("executed");
      done(null);
    },
  },
});
objects.init(3311, 0, { 5850: false, 5851: 40 });

const device = new CoapNode(process.argv[2], objects);
device.on("error", (error) => console.log("error", error));
device.register("127.0.0.1", Number(process.argv[3]), (error, response) =>
  console.log("registered", error || response.status),
);
readline.createInterface({ input: process.stdin }).on("line", (line) => {
  temperature = Number(line);
  objects.read(3303, 0, 5700, () => {}); // which is what makes it report
});
