// Numbers as the operator types them. Not through <input type="number">, which drops the keys that
// it does not like, and so makes 25 of "2,5".

const WHOLE = /^-?\d+$/;
const DECIMAL = /^-?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?$/i;
const THOUSANDS_OR_DECIMALS = /^-?[1-9]\d{0,2},\d{3}$/;
const STEP_TOLERANCE = 1e-7;

/** @typedef {Partial<import("../plant/description.js").Point>} Limits */

/** @param {Limits} limits */
function rangeInWords({ min, max, unit }) {
  const suffix = unit ? ` ${unit}` : "";
  if (min !== undefined && max !== undefined) return `from ${min} to ${max}${suffix}`;
  if (min !== undefined) return `of at least ${min}${suffix}`;
  return max === undefined ? "" : `of at most ${max}${suffix}`;
}

/**
 * What a number must be, as in "from -10 to 80 °C, in steps of 0.1".
 * @param {Limits} limits
 */
export function limitsInWords(limits) {
  const steps = limits.step !== undefined && limits.step !== 1 && `in steps of ${limits.step}`;
  return [rangeInWords(limits).replace(/^of /, ""), steps].filter(Boolean).join(", ");
}

/**
 * The values that the point can hold on either side of one that it cannot; none if it can.
 * @param {Limits} limits
 * @param {number} value
 */
function neighbours({ min = 0, step }, value) {
  const steps = (value - Number(min)) / Number(step);
  const tolerance = STEP_TOLERANCE + 4 * Number.EPSILON * Math.abs(steps);
  if (!(Math.abs(steps - Math.round(steps)) > tolerance)) return [];
  const near = [Math.floor(steps), Math.ceil(steps)].map((n) => Number(min) + n * Number(step));
  return near.map((number) => tidy(number, Number(step)));
}

/**
 * Rounds away the error of binary arithmetic, as in 0.30000000000000004.
 * @param {number} value
 * @param {number} step
 */
function tidy(value, step) {
  return Number(value.toFixed(Math.min(Math.max(8 - Math.floor(Math.log10(step)), 0), 100)));
}

/**
 * @param {Limits} limits
 * @param {string} typed
 * @param {1 | -1} direction
 * @returns {string} one step further, if that is a value for the point
 */
export function stepped(limits, typed, direction) {
  const entry = readNumber(limits, typed);
  const step = Number(limits.step ?? 1);
  if (!("value" in entry) || typeof entry.value !== "number") return typed;
  const next = String(tidy(entry.value + direction * step, step));
  return "value" in readNumber(limits, next) ? next : typed;
}

/**
 * @param {Limits} limits
 * @param {string} typed
 * @returns {{value: number | bigint} | {problem: string}}
 */
export function readNumber(limits, typed) {
  const text = typed.trim();
  const whole = limits.kind === "integer";
  const wanted = `Give a ${whole ? "whole " : ""}number ${rangeInWords(limits)}`.trim();
  const problem = { problem: `${wanted}.` };
  if (!(whole ? WHOLE : DECIMAL).test(text)) return problem;
  if (THOUSANDS_OR_DECIMALS.test(text))
    return { problem: "Give it with a decimal point, or with no comma between thousands." };
  const number = Number(text.replace(",", "."));
  const value = whole && !Number.isSafeInteger(number) ? BigInt(text) : number;
  const outside = value < (limits.min ?? value) || value > (limits.max ?? value);
  if (outside || !Number.isFinite(number)) return { problem: `Out of range. ${wanted}.` };
  // The gateway would round it, and we would confirm a value that the device does not hold.
  const near = neighbours(limits, number).join(" or ");
  if (near) return { problem: `Give a value in steps of ${limits.step}, such as ${near}.` };
  return { value };
}
