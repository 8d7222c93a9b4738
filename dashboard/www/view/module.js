// A module's card: its points, "Read now" and "Edit".

import { Failure } from "../plant/failure.js";
import { Action } from "./action.js";
import { button, compose, html, icon, setAttributes, setText } from "./dom.js";
import { moduleEditor } from "./editor.js";
import { formatMoment, titleOf } from "./format.js";
import { pointRow } from "./point.js";
import { ageInWords } from "./status.js";

/** @typedef {import("../plant/module.js").Module} Module */
/** @typedef {import("./context.js").Context} Context */
/** @typedef {import("./dom.js").View} View */

/**
 * @param {Module} module
 * @param {Context} context
 * @returns {View & {outcome: HTMLElement}}
 */
function readButton(module, context) {
  const action = new Action(context);

  async function read() {
    const { cached } = await context.commands.read(module);
    const text = `Read at ${formatMoment(module.readAt)}${cached ? ", from the cache" : ""}`;
    const blank = module.points.filter((p) => p.readable && module.value(p) === undefined);
    if (blank.length === 0) return text;
    const names = blank.map(titleOf).join(", ");
    throw new Failure(`${text}, but the slave gave no value for: ${names}.`);
  }

  function followUp() {
    if (Number.isNaN(module.readAt)) return "It has never been read.";
    return `The values below were read at ${formatMoment(module.readAt)}.`;
  }

  const explain = (/** @type {Failure} */ { message, detail }) => ({
    text: message,
    detail,
    followUp,
  });
  const attributes = { class: "quiet", "aria-label": `Read now: ${titleOf(module)}` };
  const press = () => action.run("Reading…", read, explain);
  const node = button(attributes, press, icon("refresh"), "Read now");
  const update = () => action.setEnabled(node, module.device.reachable);
  return { ...compose(node, [action], update), outcome: action.node };
}

/**
 * @param {Module} module
 * @param {import("./chart.js").Chart} chart
 * @param {Context} context
 * @returns {View}
 */
export function moduleCard(module, chart, context) {
  const name = titleOf(module);
  const age = html("p", { class: "age" });
  const tools = [
    moduleEditor(module, context),
    module.readable && readButton(module, context),
  ].flatMap((tool) => tool || []);
  const rows = module.points.map((point) => pointRow({ module, point }, chart, context));
  const grouped = module.device.mayWrite && module.together.length > 0;
  const hint = [module.description, grouped && "Values that go together are changed with Edit."];
  const node = html(
    "section",
    { class: "card module", "aria-label": name },
    html(
      "header",
      {},
      html("div", {}, html("h2", {}, name), age),
      html("div", { class: "tools" }, ...tools.map((tool) => tool.node)),
    ),
    ...tools.map((tool) => tool.outcome),
    ...hint.map((text) => text && html("p", { class: "hint" }, text)),
    html("ul", {}, ...rows.map((row) => row.node)),
  );
  return compose(node, [...rows, ...tools], () => {
    setAttributes(node, { "data-stale": module.stale && !Number.isNaN(module.readAt) });
    setText(age, ageInWords(module));
  });
}
