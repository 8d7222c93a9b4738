// The feed's copy of one resource. Each change is reported to the tabs.

import { isEarlier } from "../m2m/resource.js";

export class Copy {
  /** When a tab last had it on show. */
  wantedAt = 0;
  /** When its subscription was last seen to. */
  keptAt = 0;
  /** For a device: when it was last read with its modules, and last asked whether we may write. */
  readAt = 0;
  askedAt = 0;
  /** @type {import("./messages.js").ResourceReport} */
  state;
  #report;

  /**
   * @param {string} address
   * @param {(report: import("./messages.js").Report) => void} report
   */
  constructor(address, report) {
    this.address = address;
    this.#report = report;
    const unknown = { attributes: undefined, mayWrite: undefined };
    const blank = { type: "", subscribed: false, heard: 0, refusal: "" };
    this.state = { kind: "resource", address, ...blank, ...unknown };
  }

  get subscribed() {
    return this.state.subscribed;
  }

  set subscribed(subscribed) {
    if (subscribed === this.subscribed) return;
    if (!subscribed) this.keptAt = 0;
    this.change({ subscribed });
  }

  /**
   * @param {Record<string, any>} attributes
   * @param {string} type
   * @param {number} heard
   */
  accept(attributes, type = this.state.type, heard = Date.now()) {
    if (this.subscribed && isEarlier(attributes, this.state.attributes)) return;
    this.change({ attributes, type, heard, refusal: "" });
  }

  vanish() {
    this.change({ attributes: undefined, heard: Date.now(), refusal: "" });
  }

  /** @param {Partial<import("./messages.js").ResourceReport>} changes */
  change(changes) {
    this.state = { ...this.state, ...changes };
    this.#report(this.state);
  }
}
