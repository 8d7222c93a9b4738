// A device, and what can be said of its state.

import { parseJson } from "../m2m/json.js";
import { readDescription } from "./description.js";
import { Module } from "./module.js";
import { Resource } from "./resource.js";

const KEY_VALUES_BY_DEFAULT = 4;
const RECENT_ERRORS = 8;

/** How the error of a slave that refuses everything begins. */
export const REFUSING = "it refuses every request: ";

/** The codes of faultDetection. */
export const FAULT = {
  noAnswer: 1,
  noValue: 2,
  writeRefused: 3,
  writeFailed: 4,
  readFailed: 5,
  badSettings: 6,
};

/** @typedef {import("./module.js").Reading} Reading */
/** @typedef {{code: number, text: string, time: number}} DeviceError timed by the CSE's clock */

/**
 * @typedef {object} CacheSettings
 * @property {string} status
 * @property {number} refreshRate
 * @property {string[]} monitoringAttributes
 */

let lastLayoutId = 0;

/** The standard faultDetection module. */
class Fault extends Resource {
  /**
   * The CSE holds only the last error. We keep several, since that of a write may at once be
   * replaced by that of the slave going offline.
   * @type {DeviceError[]}
   */
  recent = [];
  #gateway;

  /** @param {Device} device */
  constructor(device) {
    super(`${device.address}/faultDetection`);
    this.#gateway = device.gateway;
  }

  /**
   * @param {Record<string, any>} attributes
   * @param {string} [type]
   */
  accept(attributes, type) {
    const { dgt, sus } = this.attributes ?? {};
    if (!super.accept(attributes, type)) return false;
    const { code, dc: text } = attributes;
    // A slave that comes back is published with the last error as it was.
    const repeated = sus && !attributes.sus && text === this.last?.text;
    if (attributes.dgt !== dgt && !repeated) {
      const error = { code, text: String(text ?? ""), time: this.#gateway.timeOf(this) };
      this.recent = [...this.recent.slice(1 - RECENT_ERRORS), error];
    }
    return true;
  }

  /** The last error, which stays after the device has recovered. */
  get last() {
    const last = this.recent.at(-1);
    return last?.text ? last : undefined;
  }
}

export class Device extends Resource {
  /** @type {Module[]} */
  modules = [];
  /** @type {Reading[]} */
  readings = [];
  /** @type {Reading[]} */
  keyReadings = [];
  /** @type {Reading[]} */
  alarmReadings = [];
  summary = "";
  /** What is wrong with its description. */
  problem = "";
  /** Why the CSE does not let us read it. */
  refusal = "";
  /** @type {boolean | undefined} undefined until the gateway has said */
  mayWrite;
  /** When a write of this tab's was last denied, by the browser's clock. */
  deniedAt = 0;
  /** Changes whenever the device has to be laid out anew. No two devices have the same. */
  layoutId = ++lastLayoutId;
  /** @type {string | undefined} */
  #description;
  /** @type {number | undefined} when we learned of the present outage, by its host's clock */
  #outageKnownAt;

  /**
   * @param {import("./gateway.js").Gateway} gateway
   * @param {string} address
   */
  constructor(gateway, address) {
    super(address);
    this.gateway = gateway;
    this.host = gateway.host;
    this.name = address.split("/").at(-1) ?? "";
    /** Its label, or else its name. */
    this.title = this.name;
    this.fault = new Fault(this);
  }

  /** @param {import("../feed/messages.js").ResourceReport} report */
  follow(report) {
    super.follow(report);
    this.refusal = report.refusal;
    if (report.mayWrite !== undefined) this.#permit(report.mayWrite);
  }

  /**
   * @param {Record<string, any>} attributes
   * @param {string} [type]
   */
  accept(attributes, type) {
    if (!super.accept(attributes, type)) return false;
    const description = String(attributes.deviceDescription);
    if (description !== this.#description) this.#describe(description);
    return true;
  }

  /** @param {string} json */
  #describe(json) {
    const { label, summary, modules, problem } = readDescription(json);
    this.#description = json;
    this.title = label || this.name;
    this.summary = summary;
    this.problem = problem;
    this.modules = modules.map((module) => new Module(this, module));
    this.readings = this.modules.flatMap((module) =>
      module.points.map((point) => ({ module, point })),
    );
    const readable = this.readings.filter(({ point }) => point.readable);
    const marked = readable.filter(({ point }) => point.key);
    this.keyReadings = marked.length > 0 ? marked : readable.slice(0, KEY_VALUES_BY_DEFAULT);
    this.alarmReadings = readable.filter(({ point }) => point.alarm);
    this.layoutId = ++lastLayoutId;
  }

  /** @param {boolean} allowed */
  #permit(allowed) {
    if (allowed !== (this.mayWrite ?? false)) this.layoutId = ++lastLayoutId;
    this.mayWrite = allowed;
  }

  /** Starts a gap in its charts if the gateway is down, or the slave gives no readings. */
  markOutage() {
    if (!this.gateway.down && !this.fault.attributes?.sus && !this.refusing) {
      this.#outageKnownAt = undefined;
      return;
    }
    this.#outageKnownAt ??= this.host.clock.now();
    // The first reading after an outage can arrive before the report that it is over.
    for (const module of this.modules) {
      if (module.readAt <= this.#outageKnownAt) module.interrupt(true);
    }
  }

  /**
   * Our copy of faultDetection is kept up to date only while the device is on show. So the list in
   * the heartbeat counts too, and an old copy counts only if there is no heartbeat.
   */
  get offline() {
    const trusted = this.fault.current || this.gateway.state === "unknown";
    return this.gateway.offline.has(this.name) || (trusted && Boolean(this.fault.attributes?.sus));
  }

  /**
   * Whether the slave answers each request with an exception. The gateway does not report when that
   * ends, so a later reading is taken as the sign.
   */
  get refusing() {
    const error = this.fault.recent.filter(({ text }) => text.startsWith(REFUSING)).at(-1);
    return Boolean(error && !this.modules.some(({ readAt }) => readAt > error.time));
  }

  /** Whether something between here and the slave keeps its readings from arriving in time. */
  get cutOff() {
    return !this.reachable || this.offline || this.refusing || this.gateway.lag > 0;
  }

  /** Whether a request of ours can get as far as its gateway. */
  get reachable() {
    return this.host.state === "well" && !this.gateway.down;
  }

  /** The points that say that something is wrong. */
  get alarms() {
    return this.alarmReadings.filter(({ module, point }) => module.value(point));
  }

  /** The CSE comes first, then the gateway, then the slave: nothing is known beyond a failure. */
  get state() {
    if (this.host.state !== "well" || this.problem || this.refusal) return "unknown";
    if (this.gateway.down) return "gatewayDown";
    if (this.offline) return "offline";
    if (this.refusing) return "refusing";
    if (Number.isNaN(this.fault.generated)) return "waiting";
    if (this.gateway.lag > 0 || this.modules.some((module) => module.overdue)) return "stale";
    return this.alarms.length > 0 ? "alarm" : "online";
  }

  /** @returns {CacheSettings | undefined} */
  get cacheSettings() {
    const settings = parseJson(String(this.attributes?.dataCacheProperties));
    const whole = settings?.status && settings.refreshRate;
    return whole && Array.isArray(settings.monitoringAttributes) ? settings : undefined;
  }
}
