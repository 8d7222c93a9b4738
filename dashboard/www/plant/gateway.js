// What lies between the page and a slave: the CSE that holds its resources, and its gateway.

import { HEARTBEAT } from "../feed/messages.js";
import { Clock, parseTimestamp, since } from "../m2m/clock.js";
import { ANSWER_HOLDS, Resource } from "./resource.js";

const HEARTBEAT_ALLOWANCE = 2000;
const TOLERATED_LAG = 10_000;
// A smaller difference cannot be told from a slow network.
const TOLERATED_SKEW = 20_000;

/** A CSE that holds devices: the one we talk to, or one that is registered with it. */
export class Host {
  clock = new Clock();
  /** Why its devices cannot be followed at present. */
  problem = "";
  /** When we sent the last routine request that it answered, by the browser's clock. */
  asked = Date.now();
  /** Whether its devices have been listed. */
  discovered = false;
  #plant;

  /**
   * @param {{link: string}} plant
   * @param {string} id its CSE-ID; empty for the one we talk to
   */
  constructor(plant, id) {
    this.#plant = plant;
    this.id = id;
  }

  /** @returns {"lost" | "slow" | "well"} */
  get state() {
    if (this.#plant.link !== "connected" || this.problem) return "lost";
    return since(this.asked) > ANSWER_HOLDS ? "slow" : "well";
  }
}

/** A gateway, as its heartbeat resource shows it. docs/resources.md describes the labels. */
export class Gateway extends Resource {
  /** @type {Set<string>} the names of the devices whose slaves do not answer */
  offline = new Set();
  /** For how long its oldest reading has been waiting to be delivered; 0 if not long. */
  lag = 0;
  /** How far its clock is behind the CSE's; 0 if not far. */
  skew = 0;
  /** When the CSE stored the last beat, by the CSE's clock. */
  beatAt = NaN;
  #period = NaN;
  #stopped = false;
  /** When we first saw the last heartbeat, by the browser's clock. */
  #firstSeen = 0;

  /**
   * @param {Host} host
   * @param {string} address that of its AE
   */
  constructor(host, address) {
    super(`${address}/${HEARTBEAT}`);
    this.host = host;
    this.name = [host.id.slice(1), address.split("/").at(-1)].filter(Boolean).join(" / ");
  }

  /** @param {import("../feed/messages.js").ResourceReport} report */
  follow(report) {
    if (report.attributes?.lt !== this.attributes?.lt) this.#firstSeen = report.heard;
    super.follow(report);
    const labels = [this.attributes?.lbl ?? []].flat().map(String);
    /** @param {string} key */
    const values = (key) =>
      labels.filter((label) => label.startsWith(key)).map((label) => label.slice(key.length));
    this.beatAt = parseTimestamp(this.attributes?.lt);
    this.offline = new Set(values("offline:"));
    this.#period = Number(values("period:")[0]) * 1000;
    this.#stopped = values("state:")[0] === "stopped";
    const lag = Number(values("lag:")[0]) * 1000;
    const skew = this.beatAt - parseTimestamp(values("time:")[0]);
    this.lag = lag > TOLERATED_LAG ? lag : 0;
    this.skew = Math.abs(skew) > TOLERATED_SKEW ? skew : 0;
  }

  /**
   * As of the CSE's last answer, so that a CSE which hangs is not taken for a silent gateway.
   * @returns {"unknown" | "running" | "stopped" | "silent"} unknown for one without a heartbeat
   */
  get state() {
    if (!(this.#period > 0)) return "unknown";
    if (this.#stopped) return "stopped";
    const byCse = this.heard + this.host.clock.offset - this.beatAt;
    // This one is right even if the CSE's clock has been set back.
    const byBrowser = this.heard - this.#firstSeen;
    const silence = Math.max(byCse, byBrowser);
    return silence > 2 * this.#period + HEARTBEAT_ALLOWANCE ? "silent" : "running";
  }

  get down() {
    return this.state === "stopped" || this.state === "silent";
  }

  /**
   * When a reading was taken, by the CSE's clock. It is never later than the CSE stored it, or a
   * gateway whose clock is ahead would make old values look new.
   * @param {{generated: number, stored: number}} resource
   */
  timeOf({ generated, stored }) {
    return stored < generated + this.skew ? stored : generated + this.skew;
  }
}
