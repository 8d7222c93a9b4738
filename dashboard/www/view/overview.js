// The site: what is wrong, a search, and the devices with their key values, a page at a time.

import { attentionList } from "./attention.js";
import { linkTo } from "./context.js";
import { button, compose, html, icon, listOf, setAttributes, setText } from "./dom.js";
import { counted, formatAge, fullName } from "./format.js";
import { keyTile } from "./point.js";
import { search } from "./search.js";
import { stateBadge, stateNotice, valueAge, valueText } from "./status.js";

const DEVICES_ON_A_PAGE = 12;
const POINTS_LISTED = 20;
// The results of a search are subscribed to only once the typing has paused for so long.
const TYPING_PAUSE = 500;

/** @typedef {import("../plant/device.js").Device} Device */
/** @typedef {import("../plant/module.js").Reading} Reading */
/** @typedef {import("./context.js").Context} Context */
/** @typedef {import("./dom.js").View} View */

/** @param {Device} device */
function freshness({ keyReadings, attributes }) {
  const ages = keyReadings.map(({ module }) => module.age).filter(Number.isFinite);
  if (ages.length > 0) return `Last reading ${formatAge(Math.min(...ages))}`;
  return attributes ? "No reading yet" : "Loading";
}

/**
 * @param {Device} device
 * @param {Context} context
 * @returns {View}
 */
function deviceCard(device, context) {
  const badge = stateBadge(device);
  const notice = stateNotice(device);
  const tiles = device.keyReadings.map((reading) => keyTile(reading, undefined, context));
  const age = html("span");
  const title = html("h2", {}, html("a", { href: linkTo(device) }, device.title));
  const subtitle = html("p");
  const more = { href: linkTo(device), "aria-label": `Details of ${device.title}` };
  const node = html(
    "article",
    { class: "card device", "aria-label": device.title },
    html("header", {}, html("div", {}, title, subtitle), badge.node),
    notice.node,
    html("ul", { class: "tiles" }, ...tiles.map((tile) => tile.node)),
    html("footer", {}, age, html("a", more, "Details", icon("forward"))),
  );
  return compose(node, [badge, notice, ...tiles], () => {
    const gateway = context.plant.gateways.size > 1 && device.gateway.name;
    setAttributes(node, { "data-state": device.state });
    setText(subtitle, [device.summary, gateway].filter(Boolean).join(" · "));
    setText(age, freshness(device));
  });
}

/**
 * @param {Reading} reading
 * @returns {View}
 */
function foundPoint(reading) {
  const { device } = reading.module;
  const link = html(
    "a",
    { href: linkTo(device, reading) },
    `${device.title} · ${fullName(reading)}`,
  );
  const value = valueText(reading);
  const age = valueAge(reading, () => true);
  const name = html("span", { class: "name" }, link, age.node);
  const node = html("li", { class: "point" }, name, value.node);
  return compose(node, [value, age], () =>
    setAttributes(node, { "data-stale": reading.module.stale }),
  );
}

/** @param {string} originator */
function nothingFound(originator) {
  return html(
    "div",
    { class: "card empty" },
    html("h2", {}, "No devices yet"),
    html("p", {}, `The CSE shows none to ${originator}. They appear here as soon as it does.`),
    html(
      "ul",
      {},
      html("li", {}, "Is the gateway running?"),
      html("li", {}, `Does its file list ${originator} under access.read or access.write?`),
      html("li", {}, "On an IN-CSE: do the connection settings name the MN-CSEs?"),
    ),
  );
}

/** @param {import("../plant/plant.js").Plant} plant */
function summaryOf({ devices: byAddress, link, discovered }) {
  const devices = [...byAddress.values()];
  if (link === "lost") return "";
  if (!discovered) return "Looking for devices…";
  const loaded = devices.filter(({ heard, refusal }) => heard > 0 || refusal).length;
  if (loaded < devices.length) return `Loaded ${loaded} of ${devices.length}…`;
  const online = devices.filter(({ state }) => state === "online" || state === "alarm").length;
  const known = devices.some(({ state }) => state !== "unknown" && state !== "gatewayDown");
  return known ? `${online} of ${devices.length} online` : "";
}

export class Overview {
  node;
  /** @type {{devices: Device[], readings: Reading[]}} */
  #found = { devices: [], readings: [] };
  #searched = "";
  #typedAt = -Infinity;
  /** @type {ReturnType<Overview["shown"]>} */
  #shown = { devices: [], modules: [] };
  #context;
  #parts;
  #empty;
  #summary = html("p");
  #matches = html("p", { class: "hint", role: "status" });
  #points = html("section", { class: "card found", "aria-label": "Points found" });
  #place = html("span");
  #previous = button({}, () => this.#turn(-1), icon("back"), "Previous");
  #next = button({}, () => this.#turn(1), "Next", icon("forward"));
  #pager = html("nav", { class: "pager", "aria-label": "Pages of devices" });

  /**
   * @param {Context} context
   * @param {string} originator
   */
  constructor(context, originator) {
    this.#context = context;
    this.#empty = nothingFound(originator);
    const attention = attentionList(context.plant);
    const points = listOf(html("ul"), () => this.#readings, foundPoint);
    const cards = listOf(
      html("div", { class: "devices" }),
      () => this.#devices,
      (device) => deviceCard(device, context),
      ({ layoutId }) => layoutId,
    );
    this.#parts = [attention, points, cards];
    this.#points.append(points.node);
    this.#pager.append(this.#previous, this.#place, this.#next);
    const title = html("div", {}, html("h1", { tabindex: -1 }, "Devices"), this.#summary);
    const heading = html("div", { class: "heading" }, title, this.#searchBox());
    const results = [this.#matches, cards.node, this.#pager, this.#points, this.#empty];
    this.node = html("div", {}, heading, attention.node, ...results);
  }

  update() {
    const { plant, search: state } = this.#context;
    this.#search();
    const { devices } = this.#found;
    const last = Math.max(Math.ceil(devices.length / DEVICES_ON_A_PAGE) - 1, 0);
    state.page = Math.min(Math.max(state.page, 0), last);
    const first = state.page * DEVICES_ON_A_PAGE;
    setText(this.#place, `${first + 1} to ${first + this.#devices.length} of ${devices.length}`);
    setAttributes(this.#previous, { "aria-disabled": state.page === 0 && "true" });
    setAttributes(this.#next, { "aria-disabled": state.page === last && "true" });
    this.#pager.hidden = last === 0;
    this.#points.hidden = this.#readings.length === 0;
    this.#empty.hidden = plant.devices.size > 0 || !plant.complete;
    setText(this.#summary, summaryOf(plant));
    setText(this.#matches, this.#matchesInWords());
    for (const part of this.#parts) part.update();
  }

  /** @returns {{devices: Device[], modules: import("../plant/module.js").Module[]}} */
  shown() {
    if (performance.now() - this.#typedAt < TYPING_PAUSE) return this.#shown;
    const onCards = this.#devices.flatMap((d) => [...d.keyReadings, ...d.alarmReadings]);
    const modules = [...onCards, ...this.#readings].map(({ module }) => module);
    const devices = new Set([...this.#devices, ...modules.map(({ device }) => device)]);
    this.#shown = { devices: [...devices], modules: modules.filter(({ readable }) => readable) };
    return this.#shown;
  }

  get #devices() {
    const first = this.#context.search.page * DEVICES_ON_A_PAGE;
    return this.#found.devices.slice(first, first + DEVICES_ON_A_PAGE);
  }

  get #readings() {
    return this.#found.readings.slice(0, POINTS_LISTED);
  }

  #search() {
    const { plant, search: state } = this.#context;
    const devices = [...plant.devices.values()];
    const searched = [state.query, ...devices.map(({ layoutId }) => layoutId)].join();
    if (searched !== this.#searched) this.#found = search(devices, state.query);
    this.#searched = searched;
  }

  #matchesInWords() {
    const { devices, readings } = this.#found;
    if (!this.#context.search.query.trim()) return "";
    const cut =
      readings.length > POINTS_LISTED ? ` The first ${POINTS_LISTED} points are listed.` : "";
    const counts = [counted(devices.length, "device"), counted(readings.length, "point")];
    return `Found ${counts.join(" and ")}.${cut}`;
  }

  #searchBox() {
    const { plant, search: state } = this.#context;
    const label = "Search devices and points";
    const attributes = { type: "search", placeholder: label, "aria-label": label };
    const input = html("input", { ...attributes, value: state.query, autocomplete: "off" });
    input.addEventListener("input", () => {
      state.query = input.value;
      state.page = 0;
      this.#typedAt = performance.now();
      plant.onChange();
    });
    return html("div", { class: "search", role: "search" }, input);
  }

  /** @param {number} pages */
  #turn(pages) {
    this.#context.search.page += pages;
    this.#context.redraw();
  }
}
