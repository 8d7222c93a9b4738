// The field that fits a point. It shows what the CSE holds until the operator changes it, and from
// then on nothing but the operator does.

import { NOW, presentTime } from "../plant/datetime.js";
import { keyOf } from "./context.js";
import { button, html, setAttributes, uniqueId } from "./dom.js";
import { limitsInWords, readNumber, stepped } from "./entry.js";
import { formatValue, fullName } from "./format.js";

/** @typedef {import("../plant/description.js").Point} Point */
/** @typedef {import("../plant/description.js").Value} Value */

/**
 * @typedef {object} Kind
 * @property {HTMLInputElement | HTMLSelectElement} input
 * @property {string} rule what a value must be
 * @property {(value: Value | undefined) => string} textOf
 * @property {(text: string) => {value: Value} | {problem: string}} read
 */

/** @param {Value | undefined} value */
const plainText = (value) => String(value ?? "");

/**
 * @param {Point} point
 * @returns {Kind}
 */
function choice(point) {
  const values = point.kind === "boolean" ? [false, true] : point.labels.map(({ value }) => value);
  const input = html(
    "select",
    {},
    html("option", { value: "", disabled: true }, "Choose…"),
    ...values.map((v) => html("option", { value: `=${v}` }, formatValue(point, v).text)),
  );
  return {
    input,
    rule: "",
    textOf: (held) => (values.some((value) => value === held) ? `=${held}` : ""),
    read(text) {
      const value = values.find((other) => `=${other}` === text);
      return value === undefined ? { problem: "Choose a value." } : { value };
    },
  };
}

/**
 * @param {Point} point
 * @returns {Kind}
 */
function number(point) {
  const input = html("input", {
    class: "numeric",
    // A phone's keypad for numbers may have no minus sign.
    inputmode: (point.min ?? -1) >= 0 && "decimal",
    autocomplete: "off",
  });
  input.addEventListener("keydown", (event) => {
    if (event.key !== "ArrowUp" && event.key !== "ArrowDown") return;
    event.preventDefault();
    input.value = stepped(point, input.value, event.key === "ArrowUp" ? 1 : -1);
    input.dispatchEvent(new Event("input"));
  });
  const read = (/** @type {string} */ typed) => readNumber(point, typed);
  return { input, rule: limitsInWords(point), textOf: plainText, read };
}

/**
 * It checks the length itself, since `maxlength` would silently cut a pasted text short.
 * @param {Point} point
 * @returns {Kind}
 */
function freeText({ maxLength = Infinity }) {
  const rule = maxLength < Infinity ? `at most ${maxLength} bytes` : "";
  return {
    input: html("input", { type: "text", autocomplete: "off" }),
    rule,
    textOf: plainText,
    read: (value) =>
      new TextEncoder().encode(value).length > maxLength
        ? { problem: `Too long. Give ${rule}.` }
        : { value },
  };
}

/**
 * @param {import("../plant/description.js").DateTimeForm} form
 * @returns {Kind}
 */
function dateAndTime({ utc, earliest, latest }) {
  const [min, max] = [earliest, latest].map((text) => text.slice(0, 19) || undefined);
  return {
    input: html("input", { type: "datetime-local", step: 1, min, max }),
    rule: utc ? "in UTC" : "in the device's local time",
    textOf: (value) => plainText(value).slice(0, 19),
    read(typed) {
      if (typed === NOW) return { value: NOW };
      if (!/^\d{4}-/.test(typed)) return { problem: "Give a whole date and time." };
      const text = `${typed}:00`.slice(0, 19); // a browser leaves out seconds that are 0
      if (text < (min ?? text) || text > (max ?? text))
        return { problem: `Out of range. Give a time from ${min} to ${max}.`.replace(/T/g, " ") };
      return { value: utc ? `${text}Z` : text };
    },
  };
}

/** @param {Point} point */
function kindFor(point) {
  if (point.dateTime) return dateAndTime(point.dateTime);
  if (point.kind === "boolean" || point.labels.length > 0) return choice(point);
  return point.kind === "string" ? freeText(point) : number(point);
}

export class Field {
  /** The input, with its unit or its "Set to now". */
  node;
  input;
  /** Says what a value must be. */
  rule;
  #kind;
  #key;
  #context;
  #shown = "";
  /** Whether the operator has typed or clicked in it since it got the focus or was last reset. */
  #touched = false;

  /**
   * @param {import("../plant/module.js").Reading} reading
   * @param {import("./context.js").Context} context
   */
  constructor(reading, context) {
    const { point } = reading;
    this.reading = reading;
    this.#context = context;
    this.#key = keyOf(reading);
    this.#kind = kindFor(point);
    this.input = this.#kind.input;
    this.rule = html("span", { class: "rule", id: uniqueId() }, this.#kind.rule);
    const described = { "aria-label": fullName(reading), "aria-describedby": this.rule.id };
    setAttributes(this.input, { id: uniqueId(), ...described });
    this.input.addEventListener("input", () => this.#enter((this.#shown = this.input.value)));
    for (const type of ["keydown", "pointerdown", "blur"])
      this.input.addEventListener(type, () => (this.#touched = type !== "blur"));
    const now = point.dateTime && button({}, () => this.#enter(NOW), "Set to now");
    const numeric = this.input.classList.contains("numeric");
    const unit = numeric && html("span", { class: "unit" }, point.unit);
    this.node = html("span", { class: "field" }, this.input, unit, now);
  }

  /** What the operator has entered, if anything. */
  get draft() {
    return this.#context.drafts.get(this.#key);
  }

  /** False if it cannot show the point's value, such as a code that is not in its list. */
  get showsValue() {
    const value = this.reading.module.value(this.reading.point);
    return value === undefined || value === "" || this.input.value !== "";
  }

  read() {
    return this.#kind.read(this.draft ?? this.input.value);
  }

  discard() {
    this.#context.drafts.delete(this.#key);
    this.#touched = false;
    this.#put(this.#text());
    this.#context.plant.onChange();
  }

  update() {
    const { draft, input } = this;
    setAttributes(input, { "data-editing": draft !== undefined });
    // A date that is half typed has no value, and may have caused no input event.
    if (this.reading.point.dateTime && this.#touched) return;
    if (this.#text() !== this.#shown) this.#put(this.#text());
  }

  #text() {
    const { module, point } = this.reading;
    if (point.dateTime && this.draft === NOW) return this.#kind.textOf(presentTime(point.dateTime));
    return this.draft ?? this.#kind.textOf(module.value(point));
  }

  /** @param {string} text */
  #put(text) {
    const { input } = this;
    input.value = this.#shown = text;
    // Or what the operator is about to type would be added to the end of it.
    if (input instanceof HTMLInputElement && input === document.activeElement) input.select();
  }

  /** @param {string} text */
  #enter(text) {
    this.#context.drafts.set(this.#key, text);
    this.update();
    this.node.dispatchEvent(new Event("change", { bubbles: true }));
    this.#context.plant.onChange();
  }
}
