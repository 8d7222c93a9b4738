// One device: its key values, a chart, and a card for each module.

import { cachePanel } from "./cache.js";
import { Chart } from "./chart.js";
import { compose, html, icon, setText } from "./dom.js";
import { formatMoment } from "./format.js";
import { moduleCard } from "./module.js";
import { keyTile } from "./point.js";
import { stateBadge, stateNotice } from "./status.js";
import { errorInWords } from "./troubles.js";

const COLUMN_WIDTH = 350;
const HEADER_ROWS = 2.5;

/** @typedef {import("../plant/device.js").Device} Device */
/** @typedef {import("./context.js").Context} Context */
/** @typedef {import("./dom.js").View} View */

/**
 * Lays the modules' cards out in columns. CSS columns would move cards from one to the next
 * whenever a message changes a height, and so put another switch under the pointer.
 * @param {Device} device
 * @param {Chart} chart
 * @param {Context} context
 * @returns {View}
 */
function moduleColumns({ modules }, chart, context) {
  const cards = modules.map((module) => moduleCard(module, chart, context));
  const node = html("div", { class: "modules" });
  return compose(node, cards, () => {
    const count = Math.max(Math.floor(node.clientWidth / COLUMN_WIDTH), 1);
    // A move would take an open dialog out of the top layer.
    if (count === node.childElementCount || node.querySelector("dialog")) return;
    const columns = Array.from({ length: count }, () => ({ node: html("div"), rows: 0 }));
    cards.forEach((card, i) => {
      const shortest = columns.reduce((a, b) => (b.rows < a.rows ? b : a));
      shortest.node.append(card.node);
      shortest.rows += HEADER_ROWS + modules[i].points.length;
    });
    node.replaceChildren(...columns.map((column) => column.node));
  });
}

/**
 * @param {Device} device
 * @returns {View}
 */
function lastError({ fault }) {
  const node = html("p", { class: "last-error" });
  return compose(node, [], () => {
    const { last } = fault;
    node.hidden = !last;
    if (last) setText(node, `Last error, as of ${formatMoment(last.time)}: ${errorInWords(last)}`);
  });
}

/**
 * @param {Device} device
 * @returns {View}
 */
function accessNote(device) {
  const node = html("span", { class: "badge plain" });
  const writable = device.readings.some(({ point }) => point.writable);
  return compose(node, [], () => {
    node.hidden = !writable || device.mayWrite === true;
    setText(node, device.mayWrite === false ? "Read-only" : "Controls await the gateway");
  });
}

export function backLink() {
  return html("a", { class: "back", href: "#/" }, icon("back"), "All devices");
}

/**
 * @param {Device} device
 * @param {Context} context
 * @returns {import("./context.js").Page}
 */
export function devicePage(device, context) {
  const chart = new Chart(device, context);
  const badges = [accessNote(device), stateBadge(device)];
  const notice = stateNotice(device);
  const error = lastError(device);
  const tiles = device.keyReadings.map((reading) => keyTile(reading, chart, context));
  const cards = moduleColumns(device, chart, context);
  const cache = cachePanel(device, context);
  const names = [device.title !== device.name && device.name, device.summary, device.gateway.name];
  const subtitle = html("p", {}, names.filter(Boolean).join(" · "));
  const node = html(
    "div",
    {},
    backLink(),
    html(
      "div",
      { class: "heading" },
      html("div", {}, html("h1", { tabindex: -1 }, device.title), subtitle),
      html("div", { class: "badges", role: "status" }, ...badges.map((badge) => badge.node)),
    ),
    notice.node,
    html("ul", { class: "tiles wide" }, ...tiles.map((tile) => tile.node)),
    chart.node,
    cards.node,
    cache.node,
    error.node,
  );
  return {
    ...compose(node, [...badges, notice, error, ...tiles, chart, cards, cache]),
    shown: () => ({ devices: [device], modules: device.modules.filter((m) => m.readable) }),
  };
}
