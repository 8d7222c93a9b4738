// One connection to the CSE for all tabs. A browser opens only six connections to a server, and a
// poll for notifications holds one of them, so tabs that polled for themselves would wait for each
// other. They would also multiply the CSE's work.

import { TICK } from "./messages.js";
import { Connection } from "./session.js";

// A tab answers each tick, unless it has crashed or the browser has frozen it.
const TICKS_TO_MISS = 15;

/** @typedef {import("./messages.js").Interest} Interest */
/** @typedef {import("./messages.js").Report} Report */

/** @param {Report} report */
function subjectOf(report) {
  if (report.kind === "resource") return report.address;
  return report.kind === "link" ? report.kind : `${report.kind} ${report.id}`;
}

export class Feed {
  /** @type {Map<MessagePort, {interest: Interest, missed: number}>} */
  #tabs = new Map();
  /** @type {Map<string, Report>} the last report on each subject */
  #reports = new Map();
  /** @type {Connection | undefined} while there is a tab */
  #connection;

  constructor() {
    setInterval(() => this.#tick(), TICK);
  }

  /** @param {MessagePort} port */
  attach(port) {
    port.onmessage = (/** @type {MessageEvent<import("./messages.js").Request>} */ { data }) => {
      if (data === "leaving") this.#drop(port);
      else this.#receive(port, data.target, data.interest);
    };
  }

  /** @param {import("./messages.js").Message} message */
  broadcast(message) {
    for (const port of this.#tabs.keys()) port.postMessage(message);
  }

  /**
   * @param {MessagePort} port
   * @param {import("./messages.js").Target} target
   * @param {Interest} interest
   */
  #receive(port, target, interest) {
    if (!this.#tabs.has(port)) this.#reports.forEach((report) => port.postMessage(report));
    this.#tabs.set(port, { interest, missed: 0 });
    if (!this.#connection) {
      this.#connection = new Connection(target, (report) => {
        this.#reports.set(subjectOf(report), report);
        this.broadcast(report);
      });
      void this.#connection.run();
    }
    this.#follow();
  }

  /** @param {MessagePort} port */
  #drop(port) {
    this.#tabs.delete(port);
    this.#follow();
    if (this.#tabs.size > 0) return;
    this.#connection?.close();
    this.#connection = undefined;
    this.#reports.clear();
  }

  #follow() {
    const interests = [...this.#tabs.values()].map(({ interest }) => interest);
    /** @param {keyof Interest} key */
    const all = (key) => [...new Set(interests.flatMap((each) => each[key]))];
    const interest = {
      resources: all("resources"),
      controls: all("controls"),
      denied: all("denied"),
    };
    this.#connection?.follow(interest);
  }

  #tick() {
    this.broadcast({ kind: "tick" });
    for (const [port, tab] of this.#tabs) {
      if (++tab.missed > TICKS_TO_MISS) this.#drop(port);
    }
  }
}
