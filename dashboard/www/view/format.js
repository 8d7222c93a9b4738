// Names, values and times as the operator reads them.

const MOST_DECIMALS = 3;
const SMALL_DIGITS = 3;
const NO_BREAK_SPACE = "\u00a0";
const ABBREVIATIONS = /\b(ac|co2|dc|fet|id|lcd|led|pv|rms|soc|thd)\b/gi;

/** @typedef {import("../plant/description.js").Point} Point */
/** @typedef {import("../plant/description.js").Value} Value */

/** @type {WeakMap<Point, number>} */
const decimalsSeen = new WeakMap();

/**
 * "pvVoltageMaxToday" gives "PV voltage max today", and "voltageL1" gives "Voltage L1".
 * @param {string} name
 */
export function words(name) {
  const spaced = name
    .replace(/([a-z\d])([A-Z])/g, "$1 $2")
    .replace(/([A-Z])([A-Z][a-z])/g, "$1 $2")
    .replace(/([a-z]{3})(\d)/g, "$1 $2")
    .replace(/[_-]+/g, " ")
    .replace(/ [A-Z](?=[a-z])/g, (initial) => initial.toLowerCase())
    .replace(ABBREVIATIONS, (letters) => letters.toUpperCase());
  return spaced.charAt(0).toUpperCase() + spaced.slice(1);
}

/** @param {{name: string, label: string}} part a module or a point */
export function titleOf({ name, label }) {
  return label || words(name);
}

/**
 * A point's name where its module's is not beside it.
 * @param {import("../plant/module.js").Reading} reading
 */
export function fullName({ module, point }) {
  const alone = module.points.length === 1 && point.name === "state" && !point.label;
  return alone ? titleOf(module) : `${titleOf(module)} · ${titleOf(point)}`;
}

/**
 * @param {number} count
 * @param {string} noun
 */
export function counted(count, noun) {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

/** @param {string} digits */
function grouped(digits) {
  const thousands = /\B(?=(\d{3})+$)/g;
  return digits.replace(/^-?\d{5,}/, (whole) => whole.replace(thousands, NO_BREAK_SPACE));
}

/**
 * With as many decimals as the point has shown so far, so that the digits stay in place.
 * @param {Point} point
 * @param {number} value
 */
function digitsOf(point, value) {
  const tiny = Math.abs(value) < 0.1 && value !== Number(value.toFixed(MOST_DECIMALS));
  if (tiny) return String(Number(value.toPrecision(SMALL_DIGITS)));
  const own = String(Number(value.toFixed(MOST_DECIMALS))).split(".")[1]?.length ?? 0;
  const decimals = Math.max(own, decimalsSeen.get(point) ?? 0);
  decimalsSeen.set(point, decimals);
  return value.toFixed(decimals);
}

/**
 * @param {Point} point
 * @param {bigint} value
 */
function flagsInWords({ flags }, value) {
  const digits = [...BigInt.asUintN(64, value).toString(2)].reverse();
  const set = digits.flatMap((digit, bit) => (digit === "1" ? [bit] : []));
  return set.map((bit) => flags.get(bit) ?? `bit ${bit}`).join(", ") || "None";
}

/**
 * Whether its values are shown as words.
 * @param {Point} point
 */
export function isNamed({ kind, labels, flags, unit }) {
  return kind === "boolean" || flags.size > 0 || (labels.length > 0 && !unit);
}

/**
 * @param {Point} point
 * @param {Value | undefined} value
 * @param {boolean} exact whether a number keeps all its digits
 * @returns {{text: string, unit: string}}
 */
export function formatValue(point, value, exact = false) {
  if (value === undefined) return { text: "—", unit: "" };
  const label = point.labels.find((entry) => entry.value === value)?.label;
  if (label !== undefined) return { text: label, unit: "" };
  if (typeof value === "string")
    return {
      text: point.dateTime ? value.replace("T", " ").replace("Z", " UTC") : value,
      unit: "",
    };
  if (typeof value === "boolean") {
    const [no, yes] = point.writable ? ["Off", "On"] : ["No", "Yes"];
    return { text: value ? yes : no, unit: "" };
  }
  if (point.flags.size > 0 && Number.isInteger(Number(value)))
    return { text: flagsInWords(point, BigInt(value)), unit: "" };
  if (isNamed(point)) return { text: `Unknown code ${value}`, unit: "" };
  const digits = typeof value === "number" && !exact ? digitsOf(point, value) : String(value);
  // A number without a unit may well be a serial number or a year.
  return { text: point.unit ? grouped(digits) : digits, unit: point.unit };
}

/**
 * @param {Point} point
 * @param {Value | undefined} value
 */
export function valueWithUnit(point, value) {
  const { text, unit } = formatValue(point, value);
  return `${text} ${unit}`.trim();
}

/**
 * For what is written, and what it is compared with.
 * @param {Point} point
 * @param {Value | undefined} value
 */
export function exactValue(point, value) {
  const { text, unit } = formatValue(point, value, true);
  return `${text} ${unit}`.trim() || "an empty text";
}

/** @param {number} duration in milliseconds */
export function formatDuration(duration) {
  const seconds = Math.max(Math.floor(duration / 1000), 0);
  if (seconds < 120) return `${seconds} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  if (seconds < 172_800) return `${Math.floor(seconds / 3600)} h`;
  return `${Math.floor(seconds / 86_400)} days`;
}

/** @param {number} age in milliseconds */
export function formatAge(age) {
  return age < 2000 ? "just now" : `${formatDuration(age)} ago`;
}

/**
 * @param {number} time
 * @param {boolean} withSeconds
 */
export function formatTime(time, withSeconds) {
  return new Date(time).toTimeString().slice(0, withSeconds ? 8 : 5);
}

/**
 * In the browser's zone, as "2026-12-24 19:13:19.250".
 * @param {number} time
 */
export function formatLocal(time) {
  const shifted = new Date(time - new Date(time).getTimezoneOffset() * 60_000);
  return shifted.toISOString().slice(0, -1).replace("T", " ");
}

/**
 * With its date, unless that is today's.
 * @param {number} time
 */
export function formatMoment(time) {
  if (Number.isNaN(time)) return "an unknown time";
  const [date, clock] = formatLocal(time).split(/[ .]/);
  return formatLocal(Date.now()).startsWith(date) ? clock : `${date} ${clock}`;
}
