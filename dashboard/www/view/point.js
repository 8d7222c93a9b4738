// One point: as a row of its module's card, or as a tile among the key values.

import { pathOf } from "./context.js";
import { valueOrControl } from "./controls.js";
import { button, compose, html, setAttributes } from "./dom.js";
import { fullName, isNamed, titleOf } from "./format.js";
import { sparkline } from "./sparkline.js";
import { valueAge } from "./status.js";

// A key value that is older than this shows its own age, since the card gives only the newest.
const RECENT = 120_000;

/** @typedef {import("../plant/module.js").Reading} Reading */
/** @typedef {import("./chart.js").Chart} Chart */
/** @typedef {import("./context.js").Context} Context */
/** @typedef {import("./dom.js").View} View */

/**
 * A point's name, which puts the point on the chart if it can go there, and takes it off.
 * @param {string} text
 * @param {Reading} reading
 * @param {Chart | undefined} chart
 * @returns {View}
 */
function pointName(text, reading, chart) {
  const { module, point } = reading;
  if (!chart || !module.series.has(point)) return compose(html("span", {}, text), []);
  const attributes = { class: "link", "aria-label": `Chart ${fullName(reading)}`, title: "Chart" };
  const node = button(attributes, () => chart.toggle(reading), text);
  return compose(node, [], () =>
    setAttributes(node, { "aria-pressed": String(chart.has(reading)) }),
  );
}

/**
 * @param {Reading} reading
 * @param {Chart | undefined} chart
 * @param {Context} context
 * @returns {View}
 */
export function pointRow(reading, chart, context) {
  const { point } = reading;
  const name = pointName(titleOf(point), reading, chart);
  const value = valueOrControl(reading, context);
  // A clock's value is wrong by its age.
  const age = valueAge(reading, () => Boolean(point.dateTime));
  const hint = point.description && html("span", { class: "hint" }, point.description);
  const node = html(
    "li",
    { class: "point", "data-point": pathOf(reading), "data-wide": Boolean(point.dateTime) },
    html("span", { class: "name" }, name.node, hint, age.node),
    value.node,
    value.outcome,
  );
  return compose(node, [name, value, age]);
}

/**
 * @param {Reading} reading
 * @param {Chart | undefined} chart
 * @param {Context} context
 * @returns {View}
 */
export function keyTile(reading, chart, context) {
  const { module, point } = reading;
  const ofModule = fullName(reading) === titleOf(module);
  const name = pointName(titleOf(ofModule ? module : point), reading, chart);
  const value = valueOrControl(reading, context);
  const spark = module.series.has(point) && !isNamed(point) ? [sparkline(reading, context)] : [];
  const age = valueAge(reading, () => module.onRead || module.stale || module.age > RECENT);
  const node = html(
    "li",
    { class: "tile", "data-key": pathOf(reading) },
    !ofModule && html("span", { class: "origin" }, titleOf(module)),
    html("span", { class: "name" }, name.node),
    value.node,
    age.node,
    value.outcome,
    spark[0]?.node,
  );
  return compose(node, [name, value, age, ...spark], () =>
    setAttributes(node, { "data-stale": module.stale }),
  );
}
