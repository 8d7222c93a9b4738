// Reads the deviceDescription that the gateway publishes. Any AE can label a resource as a device,
// so nothing in it is taken on trust.

import { parseJson } from "../m2m/json.js";

const VERSION = 1;
// A module's name becomes part of an address, where "../" could aim a control at another device.
const NAME = /^\w[\w.-]*$/;

/** @typedef {boolean | number | bigint | string} Value */

/**
 * @typedef {object} Point
 * @property {string} name
 * @property {string} label
 * @property {string} attribute
 * @property {string} kind "boolean", "integer", "float" or "string"
 * @property {string} unit
 * @property {string} description
 * @property {boolean} readable
 * @property {boolean} writable
 * @property {boolean} key
 * @property {boolean} alarm whether a value other than 0 or false means that something is wrong
 * @property {number} period how often it is read, in milliseconds, if less often than its module
 * @property {DateTimeForm} [dateTime]
 * @property {number | bigint} [min]
 * @property {number | bigint} [max]
 * @property {number | bigint} [step]
 * @property {number | bigint} [maxLength]
 * @property {{value: Value, label: string}[]} labels
 * @property {Map<number, string>} flags the labels of its bits
 */

/**
 * @typedef {object} DateTimeForm of a point whose value is a text such as "2026-12-24T19:13:19"
 * @property {boolean} utc whether it is UTC and ends in Z, rather than the device's wall clock
 * @property {string} earliest
 * @property {string} latest
 * @property {Point[]} [parts] year to second, where the CSE has those in its place
 */

/**
 * @typedef {object} ModuleDescription
 * @property {string} name
 * @property {string} label
 * @property {string} type
 * @property {string} description
 * @property {number} interval the longest that it goes without an update, in milliseconds
 * @property {boolean} onRead
 * @property {Point[]} points
 * @property {Point[][]} together groups of points that the slave takes in one request
 */

/** @param {unknown} value */
const text = (value) => (typeof value === "string" ? value : "");

/** @param {unknown} value */
const number = (value) =>
  typeof value === "number" || typeof value === "bigint" ? value : undefined;

/** @param {unknown} seconds */
const milliseconds = (seconds) => Number(number(seconds) ?? 0) * 1000;

/**
 * @param {unknown} value
 * @returns {any[]}
 */
const list = (value) => (Array.isArray(value) ? value : []);

/**
 * @param {unknown} entries
 * @returns {any[]}
 */
const named = (entries) => list(entries).filter((entry) => NAME.test(text(entry?.name)));

/** @param {any} point */
function readLabels(point) {
  const labels = Object.entries(point.labels ?? {}).map(([key, label]) => {
    const value = point.kind === "string" ? key : parseJson(key);
    return { value: point.kind === "boolean" ? Boolean(value) : value, label: text(label) };
  });
  return labels
    .filter(({ value }) => value !== undefined && typeof value !== "object")
    .sort((a, b) => (a.value < b.value ? -1 : 1));
}

/**
 * @param {any} point
 * @param {number} modulePeriod
 * @returns {Point}
 */
function readPoint(point, modulePeriod) {
  const period = milliseconds(point.period);
  const { utc, earliest, latest } = point;
  const form = { utc: utc === true, earliest: text(earliest), latest: text(latest) };
  return {
    name: point.name,
    label: text(point.label),
    attribute: text(point.attribute),
    kind: text(point.kind),
    unit: text(point.unit),
    description: text(point.description),
    readable: point.readable !== false,
    writable: point.writable === true,
    key: point.key === true,
    alarm: point.alarm === true,
    period: period > modulePeriod ? period : 0,
    dateTime: point.format === "dateTime" ? form : undefined,
    min: number(point.min),
    max: number(point.max),
    step: number(point.step),
    maxLength: number(point.maxLength),
    labels: readLabels(point),
    flags: new Map(Object.entries(point.flags ?? {}).map(([bit, l]) => [Number(bit), text(l)])),
  };
}

/**
 * @param {any} module
 * @returns {ModuleDescription}
 */
function readModule(module) {
  const period = milliseconds(module.period);
  const points = named(module.dataPoints).map((point) => readPoint(point, period));
  const together = list(module.together).map((names) =>
    points.filter(({ name, writable }) => writable && list(names).includes(name)),
  );
  return {
    name: module.name,
    label: text(module.label),
    type: text(module.type),
    description: text(module.description),
    interval: Math.max(period, milliseconds(module.heartbeat)),
    onRead: module.onRead === true,
    points,
    together,
  };
}

/**
 * @param {string} json
 * @returns {{label: string, summary: string, modules: ModuleDescription[], problem: string}}
 */
export function readDescription(json) {
  const root = parseJson(json);
  if (root?.version === VERSION)
    return {
      label: text(root.label),
      summary: text(root.description),
      modules: named(root.modules).map(readModule),
      problem: "",
    };
  const problem =
    typeof root?.version === "number" && root.version > VERSION
      ? "Its description is of a newer format. Serve the dashboard that came with its gateway."
      : "It has no description that this dashboard can read.";
  return { label: "", summary: "", modules: [], problem };
}
