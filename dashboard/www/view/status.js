// How values, their ages and the state of a device are shown, the same on every page.

import { compose, html, setAttributes, setText } from "./dom.js";
import { exactValue, formatAge, formatDuration, formatMoment, formatValue } from "./format.js";
import { deviceTrouble } from "./troubles.js";

const STATES = {
  online: "Online",
  alarm: "Alarm",
  waiting: "Waiting",
  stale: "Stale",
  offline: "Offline",
  refusing: "Refusing",
  gatewayDown: "Gateway down",
  unknown: "Unknown",
};

/** @typedef {import("../plant/device.js").Device} Device */
/** @typedef {import("../plant/module.js").Reading} Reading */
/** @typedef {import("./dom.js").View} View */

/**
 * @param {Device} device
 * @returns {View}
 */
export function stateBadge(device) {
  const node = html("span", { class: "badge" });
  return compose(node, [], () => {
    setAttributes(node, { "data-state": device.state });
    setText(node, STATES[device.state]);
  });
}

/**
 * @param {Device} device
 * @returns {View}
 */
export function stateNotice(device) {
  const node = html("p", { class: "notice" });
  return compose(node, [], () => {
    const text = deviceTrouble(device);
    setAttributes(node, { "data-state": device.state, hidden: !text });
    setText(node, text);
  });
}

/**
 * @param {import("../plant/module.js").Module} module
 * @param {import("../plant/description.js").Point} [point] for its own age
 */
export function ageInWords(module, point) {
  if (!(point ?? module).readable) return "write only";
  if (module.absent) return "not on the CSE";
  if (!module.attributes) return "loading";
  if (Number.isNaN(module.readAt)) return "not read yet";
  if (point && module.value(point) === undefined) return "no value";
  const { time, exact } = point ? module.readTimeOf(point) : { time: module.readAt, exact: true };
  const age = module.device.host.clock.now() - time;
  const text = exact ? formatAge(age) : `at most ${formatDuration(age)} ago`;
  if (module.stale) return `stale · ${text}`;
  return module.onRead ? `on request · ${text}` : text;
}

/**
 * It shows while the operator has asked for ages, or while `needed` says so.
 * @param {Reading} reading
 * @param {() => boolean} needed
 * @returns {View}
 */
export function valueAge({ module, point }, needed) {
  const node = html("span", { class: "age own" });
  return compose(node, [], () => {
    setAttributes(node, { "data-needed": needed() });
    setText(node, ageInWords(module, point));
  });
}

/** @param {Reading} reading */
function tooltip({ module, point }) {
  const value = module.value(point);
  if (value === undefined) return point.readable ? "No value" : "It cannot be read";
  const { time, exact } = module.readTimeOf(point);
  const text = exactValue(point, value);
  const coded = typeof value === "number" && point.labels.length + point.flags.size > 0;
  const when = Number.isNaN(time)
    ? ""
    : `, read at ${formatMoment(time)}${exact ? "" : " or later"}`;
  return (coded ? `${text} (${value})` : text) + when;
}

/**
 * @param {Reading} reading
 * @returns {View}
 */
export function valueText(reading) {
  const { module, point } = reading;
  const number = html("span", { class: "number" });
  const unit = html("span", { class: "unit" });
  const node = html("span", { class: "value" }, number, unit);
  return compose(node, [], () => {
    const value = module.value(point);
    const shown = formatValue(point, value);
    setText(number, shown.text);
    setText(unit, shown.unit && ` ${shown.unit}`);
    setAttributes(node, {
      title: tooltip(reading),
      "data-kind": value === undefined ? "none" : value === false && "false",
      "data-alarm": point.alarm && Boolean(value),
    });
  });
}
