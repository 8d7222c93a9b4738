// A write as the operator follows it: what was asked, how it ended, and what the slave holds.

import { NOW } from "../plant/datetime.js";
import { Action } from "./action.js";
import { keyOf } from "./context.js";
import { counted, exactValue, formatMoment, titleOf } from "./format.js";

// The read-back of a failed write may be a moment older than the report of the failure.
const READ_BACK_LEAD = 50;

const EFFECTS = {
  none: "Nothing was written.",
  refused: "Some of the values may have been written before that.",
  unknown: "The outcome is unknown: the write may have been carried out.",
};

/** @typedef {import("../plant/description.js").Point} Point */
/** @typedef {import("../plant/description.js").Value} Value */
/** @typedef {import("../plant/failure.js").Failure} Failure */
/** @typedef {import("../plant/module.js").Module} Module */

/**
 * @param {[Point, Value | undefined][]} values
 * @param {boolean} named whether to name the points
 */
function listed(values, named) {
  const name = (/** @type {Point} */ point) => (named ? `${titleOf(point)} ` : "");
  return values.map(([point, value]) => name(point) + exactValue(point, value)).join(", ");
}

/**
 * @param {Module} module
 * @param {Point[]} points
 * @param {number} settledAt a reading from before this time may not show the write yet
 * @param {boolean} named
 */
function heldInWords(module, points, settledAt, named) {
  const readable = points.filter((point) => point.readable);
  if (readable.length === 0) return "It cannot be read back.";
  if (Number.isNaN(module.readAt)) return "What the slave holds is not known.";
  const values = listed(
    readable.map((point) => [point, module.value(point)]),
    named,
  );
  const time = formatMoment(module.readAt);
  if (!module.stale && module.readAt >= settledAt - READ_BACK_LEAD)
    return `The slave holds ${values}, read at ${time}.`;
  return `What the slave holds now is not known. At ${time} it held ${values}.`;
}

/**
 * A refusal means that nothing was written only if the write was one request. Points that do not
 * go together may take several.
 * @param {Failure} failure
 * @param {Module} module
 * @param {Point[]} points
 */
function effectOf({ effect }, { together }, points) {
  const atOnce =
    points.length === 1 || together.some((all) => points.every((p) => all.includes(p)));
  return effect === "refused" && atOnce ? "none" : effect;
}

export class Writer {
  #module;
  #commands;
  #named;

  /**
   * @param {Module} module
   * @param {Point | undefined} point the one that it writes, if it is always the same
   * @param {import("./context.js").Context} context
   */
  constructor(module, point, context) {
    const names = [module.device.title, titleOf(module), point && titleOf(point)];
    this.#module = module;
    this.#commands = context.commands;
    this.#named = !point;
    const key = point ? keyOf({ module, point }) : module.address;
    this.action = new Action(context, { key, name: names.filter(Boolean).join(" · ") });
  }

  /**
   * @param {Map<Point, Value>} changes
   * @param {() => void} [confirmed]
   */
  write(changes, confirmed) {
    const command = async () => {
      const sent = await this.#commands.write(this.#module, changes);
      confirmed?.();
      // After the confirmation has been shown.
      setTimeout(() => this.#verify(sent));
      return `Confirmed: ${this.#inBrief(sent)}`;
    };
    const doing = this.#named ? "Writing" : "Setting to";
    const explain = (/** @type {Failure} */ failure) => this.#explain(failure, [...changes.keys()]);
    void this.action.run(`${doing} ${this.#inBrief(changes)}…`, command, explain);
  }

  /**
   * @param {Failure} failure
   * @param {Point[]} points
   * @returns {import("./action.js").Account}
   */
  #explain(failure, points) {
    const effect = effectOf(failure, this.#module, points);
    const settledAt = effect === "none" ? -Infinity : failure.settledAt;
    return {
      text: `${failure.message} ${EFFECTS[effect]}`,
      detail: failure.detail,
      uncertain: effect === "unknown",
      followUp: () => heldInWords(this.#module, points, settledAt, this.#named),
    };
  }

  /** @param {Map<Point, Value>} values */
  #inBrief(values) {
    const [[point, value]] = values;
    if (this.#named) return counted(values.size, "value");
    return point.dateTime && value === NOW ? "the present time" : exactValue(point, value);
  }

  /** @param {Map<Point, Value>} sent */
  async #verify(sent) {
    const held = await this.#commands.verify(this.#module, sent);
    if (held.size === 0 || this.action.pending) return;
    const asked = listed(
      [...sent].filter(([point]) => held.has(point)),
      this.#named,
    );
    const reported = listed([...held], this.#named);
    const text = `The slave acknowledged ${asked}, but then reported ${reported}.`;
    // Some slaves take seconds to show what they were given.
    const followUp = () => heldInWords(this.#module, [...held.keys()], -Infinity, this.#named);
    this.action.fail({ text, followUp });
  }
}
