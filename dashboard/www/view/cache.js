// A device's data cache settings: a form for a writer, and a summary for anybody else.

import { Action } from "./action.js";
import { html, setText, uniqueId } from "./dom.js";
import { readNumber } from "./entry.js";
import { counted, titleOf } from "./format.js";

const SHORTEST_RATE = 0.001;

/** @typedef {import("../plant/device.js").Device} Device */
/** @typedef {import("./context.js").Context} Context */
/** @typedef {import("./dom.js").View} View */

/** @param {Device} device */
function summarize({ cacheSettings: settings }) {
  if (!settings) return "";
  if (settings.status !== "on") return "Off";
  const count = settings.monitoringAttributes.length;
  if (count === 0) return "On · no extra points";
  return `On · ${counted(count, "point")} every ${settings.refreshRate} s`;
}

/**
 * @param {import("../plant/module.js").Module} module
 * @param {Map<string, HTMLInputElement>} boxes gains the module's, by "module/point"
 */
function pointChoices(module, boxes) {
  const labels = module.dataPoints
    .filter((point) => point.readable)
    .map((point) => {
      const box = html("input", { type: "checkbox" });
      boxes.set(`${module.name}/${point.name}`, box);
      return html("label", {}, box, titleOf(point));
    });
  return module.readable && html("fieldset", {}, html("legend", {}, titleOf(module)), ...labels);
}

/**
 * @param {Device} device
 * @param {Context} context
 * @returns {View}
 */
function cacheForm(device, context) {
  /** @type {Map<string, HTMLInputElement>} */
  const boxes = new Map();
  const action = new Action(context, { key: device.address, name: `${device.title} · Data cache` });
  const on = html("input", { type: "checkbox" });
  const rate = html("input", { class: "numeric", inputmode: "decimal", id: uniqueId() });
  const save = html("button", { class: "primary" }, "Save");
  const choices = device.modules.map((module) => pointChoices(module, boxes));
  const node = html(
    "form",
    { novalidate: true },
    html(
      "div",
      { class: "fields" },
      html("label", {}, on, "Use the cache"),
      html("span", {}, html("label", { for: rate.id }, "Refresh every"), rate, "s"),
    ),
    html("div", { class: "choices" }, ...choices),
    html("div", { class: "fields" }, save, html("button", { type: "reset" }, "Cancel")),
    action.node,
  );
  let editing = false;

  function update() {
    const settings = device.cacheSettings;
    action.setEnabled(save, device.reachable);
    if (editing || !settings) return;
    on.checked = settings.status === "on";
    if (rate.value !== String(settings.refreshRate)) rate.value = String(settings.refreshRate);
    for (const [path, box] of boxes) box.checked = settings.monitoringAttributes.includes(path);
  }

  /** @param {number} refreshRate */
  async function submit(refreshRate) {
    await context.commands.setCache(device, {
      status: on.checked ? "on" : "off",
      refreshRate,
      monitoringAttributes: [...boxes].filter(([, box]) => box.checked).map(([path]) => path),
    });
    editing = false;
    return "Saved";
  }

  node.addEventListener("input", () => (editing = true));
  node.addEventListener("reset", (event) => {
    event.preventDefault();
    editing = false;
    if (!action.pending) action.clear();
  });
  node.addEventListener("submit", (event) => {
    event.preventDefault();
    if (action.pending) return;
    const entry = readNumber({ min: SHORTEST_RATE, unit: "s" }, rate.value);
    if ("problem" in entry) action.refuse(entry.problem);
    else void action.run("Saving…", () => submit(Number(entry.value)));
  });
  return { node, update };
}

/**
 * @param {Device} device
 * @returns {View}
 */
function cacheList(device) {
  const node = html("p");
  const names = () => device.cacheSettings?.monitoringAttributes.join(", ");
  return { node, update: () => setText(node, `Points: ${names() || "none"}`) };
}

/**
 * @param {Device} device
 * @param {Context} context
 * @returns {View}
 */
export function cachePanel(device, context) {
  const summary = html("span", { class: "age" });
  const body = device.mayWrite ? cacheForm(device, context) : cacheList(device);
  const node = html(
    "details",
    { class: "card cache" },
    html("summary", {}, html("h2", {}, "Data cache"), summary),
    html(
      "p",
      { class: "hint" },
      "The gateway keeps the chosen points fresh in its cache, and answers “Read now” from there.",
    ),
    body.node,
  );
  return {
    node,
    update() {
      node.hidden = device.attributes?.dataCacheProperties === undefined;
      setText(summary, summarize(device));
      body.update();
    },
  };
}
