// A tab's view of one resource on the CSE.

import { parseTimestamp, since } from "../m2m/clock.js";
import { isEarlier } from "../m2m/resource.js";

/** For how long an answer of the CSE is taken to hold, in milliseconds. */
export const ANSWER_HOLDS = 10_000;

export class Resource {
  /** @type {Record<string, any> | undefined} */
  attributes;
  type = "";
  subscribed = false;
  /** When the CSE last told of it, by the browser's clock; 0 if never. */
  heard = 0;
  /** Its dgt: when the gateway took the values, by the gateway's clock. NaN if it has none. */
  generated = NaN;
  /** Its lt when that dgt first appeared: when the CSE stored the values, by the CSE's clock. */
  stored = NaN;

  /** @param {string} address */
  constructor(address) {
    this.address = address;
  }

  /** @param {import("../feed/messages.js").ResourceReport} report */
  follow(report) {
    if (!report.attributes) this.#vanish();
    else if (report.heard !== this.heard || !this.attributes || report.subscribed)
      this.accept(report.attributes, report.type);
    this.subscribed = report.subscribed;
    this.heard = report.heard;
  }

  /**
   * @param {Record<string, any>} attributes
   * @param {string} [type]
   * @returns {boolean} false if we hold a later state
   */
  accept(attributes, type) {
    if (this.current && isEarlier(attributes, this.attributes)) return false;
    if (attributes.dgt !== this.attributes?.dgt) {
      this.generated = parseTimestamp(attributes.dgt);
      this.stored = parseTimestamp(attributes.lt);
    }
    this.attributes = attributes;
    this.type = type ?? this.type;
    return true;
  }

  /** Whether the CSE has said that there is no such resource. */
  get absent() {
    return !this.attributes && this.heard > 0;
  }

  /** Whether we know what the CSE holds now. */
  get current() {
    return this.subscribed || since(this.heard) < ANSWER_HOLDS;
  }

  #vanish() {
    this.attributes = undefined;
    this.generated = this.stored = NaN;
  }
}
