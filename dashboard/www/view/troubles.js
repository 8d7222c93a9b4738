// What is wrong, in words that tell the CSE, the gateway and the slave apart. No DOM.

import { FAULT, REFUSING } from "../plant/device.js";
import { linkTo } from "./context.js";
import { counted, formatDuration, formatMoment, fullName, valueWithUnit } from "./format.js";

// An error stays in faultDetection after it has passed.
const ERROR_SHOWN_FOR = 600_000;

const ERRORS = {
  [FAULT.noAnswer]: "The slave stopped answering",
  [FAULT.noValue]: "Points cannot be read",
  [FAULT.writeRefused]: "The gateway refused a write",
  [FAULT.writeFailed]: "A write failed",
  [FAULT.readFailed]: "A read failed",
  [FAULT.badSettings]: "Settings were refused",
};

/** @typedef {import("../plant/device.js").Device} Device */
/** @typedef {import("../plant/gateway.js").Gateway} Gateway */
/** @typedef {import("../plant/plant.js").Plant} Plant */

/**
 * @typedef {object} Trouble
 * @property {string} key the same for as long as it lasts
 * @property {"bad" | "warn"} tone
 * @property {string} subject
 * @property {string} text
 * @property {string} [link]
 */

/** @param {import("../plant/device.js").DeviceError} error */
export function errorInWords({ code, text }) {
  return `${ERRORS[code] ?? "Error"} (${text}).`;
}

/** @param {Gateway} gateway one that is down */
function downInWords({ state, beatAt }) {
  if (state === "stopped") return `was stopped at ${formatMoment(beatAt)}.`;
  const causes = "It has ended, hangs, or cannot reach the CSE.";
  return `has been silent since ${formatMoment(beatAt)}. ${causes}`;
}

/** @param {Device} device */
function alarmsInWords({ alarms }) {
  const each = alarms.map(({ module, point }) => {
    const name = fullName({ module, point });
    const value = valueWithUnit(point, module.value(point));
    return point.kind === "boolean" && point.labels.length === 0 ? name : `${name}: ${value}`;
  });
  return `It reports: ${each.join("; ")}.`;
}

/** @param {Device} device */
function offlineInWords({ fault }) {
  const error = fault.recent.filter(({ code }) => code === FAULT.noAnswer).at(-1);
  if (!error || !fault.attributes?.sus) return "The slave does not answer the gateway.";
  return `The slave has not answered the gateway since ${formatMoment(error.time)}.`;
}

/** @param {Device} device */
function overdueInWords({ gateway, fault }) {
  if (gateway.lag > 0)
    return `The gateway is ${formatDuration(gateway.lag)} behind in delivering its readings.`;
  if (gateway.state === "unknown")
    return "Some readings are overdue. The gateway may be stopped or cut off, or its clock behind.";
  const cause = fault.last?.code === FAULT.noValue ? ` ${errorInWords(fault.last)}` : "";
  return `Some readings are overdue, although the gateway is running.${cause}`;
}

/**
 * @param {Device} device
 * @returns {string} empty if nothing is wrong
 */
export function deviceTrouble(device) {
  if (device.problem) return device.problem;
  if (device.refusal) return `The CSE does not let this page read it: ${device.refusal}`;
  switch (device.state) {
    case "unknown":
      return "The CSE does not answer, so nothing is known of the gateway or the slave.";
    case "gatewayDown":
      return "Its gateway is down, so nothing is known of the slave. These are its last values.";
    case "offline":
      return `${offlineInWords(device)} These are its last values.`;
    case "refusing":
      return "The slave answers, but refuses every request. Check that the profile fits it.";
    case "stale":
      return overdueInWords(device);
    case "alarm":
      return alarmsInWords(device);
    default:
      return lastingError(device);
  }
}

/**
 * An error that leaves the slave online, but its points without values.
 * @param {Device} device
 */
function lastingError({ fault, host, keyReadings }) {
  const error = fault.last;
  if (error?.code !== FAULT.noValue || error.text.startsWith(REFUSING)) return "";
  const blank = keyReadings.some(({ module, point }) => module.value(point) === undefined);
  const recent = host.clock.now() - error.time < ERROR_SHOWN_FOR;
  return blank || recent ? errorInWords(error) : "";
}

/**
 * What keeps the values on a page from being live.
 * @param {Plant} plant
 * @param {import("../m2m/client.js").Client} client
 * @param {Device | undefined} device the one whose page is open
 * @returns {{headline: string, detail: string, brief: string} | undefined}
 */
export function outage(plant, client, device) {
  const remark = plant.devices.size > 0 ? "Values are not live. Trying again…" : "Trying again…";
  if (plant.link === "lost") {
    const headline = `No connection to the CSE at ${client.cseUrl}.`;
    return { headline, detail: `${plant.problem} ${remark}`, brief: "No connection" };
  }
  const host = [...plant.hosts.values()].find(({ state }) => state !== "well");
  if (host && plant.link === "connected") {
    const name = `The CSE ${host.id.slice(1) || client.base}`;
    const cause = host.problem ? `cannot be followed: ${host.problem}` : "is slow to answer";
    const headline = `${name} ${cause}.`;
    return { headline, detail: remark, brief: host.problem ? "No connection" : "CSE slow" };
  }
  const down = [...plant.gateways.values()].filter((gateway) => gateway.down);
  if (device?.state === "offline") {
    const detail = "These values are not live.";
    return { headline: offlineInWords(device), detail, brief: "Offline" };
  }
  if (down.length === 0) return undefined;
  const headline = down.map((gateway) => `The gateway ${gateway.name} ${downInWords(gateway)}`);
  const detail = "The CSE answers, but the gateway's values are not live.";
  return { headline: headline.join(" "), detail, brief: "Gateway down" };
}

/**
 * @param {Gateway} gateway
 * @param {Device[]} devices its own
 * @returns {Trouble[]}
 */
function gatewayTroubles(gateway, devices) {
  const [subject, key] = [`Gateway ${gateway.name}`, gateway.address];
  const count = counted(devices.length, "device");
  if (gateway.down)
    return [
      { key, tone: "bad", subject, text: `It ${downInWords(gateway)} This affects ${count}.` },
    ];
  const { lag, skew } = gateway;
  const side = skew > 0 ? "behind" : "ahead of";
  const texts = [
    lag > 0 && `It is ${formatDuration(lag)} behind in delivering the readings of its ${count}.`,
    skew !== 0 && `Its clock is ${formatDuration(Math.abs(skew))} ${side} the CSE's.`,
  ].filter(Boolean);
  return texts.length > 0 ? [{ key, tone: "warn", subject, text: texts.join(" ") }] : [];
}

/**
 * @param {Device} device
 * @returns {Trouble[]}
 */
function ownTroubles(device) {
  const { state, gateway, address: key, title: subject } = device;
  if (state === "gatewayDown" || (state === "stale" && gateway.lag > 0)) return [];
  const text = state === "offline" ? offlineInWords(device) : deviceTrouble(device);
  const tone = ["offline", "refusing", "alarm"].includes(state) ? "bad" : "warn";
  const link = linkTo(device, state === "alarm" ? device.alarms[0] : undefined);
  return text ? [{ key, tone, subject, text, link }] : [];
}

/**
 * Each trouble once, at its cause, and the worst first.
 * @param {Plant} plant
 */
export function siteTroubles(plant) {
  const known = [...plant.devices.values()].filter(({ host }) => host.state === "well");
  const gateways = [...new Set(known.map(({ gateway }) => gateway))];
  const troubles = [
    ...gateways.flatMap((g) =>
      gatewayTroubles(
        g,
        known.filter(({ gateway }) => gateway === g),
      ),
    ),
    ...known.flatMap(ownTroubles),
  ];
  return troubles.sort((a, b) => Number(b.tone === "bad") - Number(a.tone === "bad"));
}
