// The controls of single points. Each shows what the CSE holds, never what was merely asked for.

import { button, compose, html, setAttributes, setText } from "./dom.js";
import { Field } from "./fields.js";
import { exactValue, formatValue, fullName } from "./format.js";
import { valueText } from "./status.js";
import { Trigger } from "./trigger.js";
import { Writer } from "./writer.js";

/** @typedef {import("../plant/module.js").Reading} Reading */
/** @typedef {import("./context.js").Context} Context */
/** @typedef {import("./dom.js").View} View */

/**
 * @param {Reading} reading
 * @param {Writer} writer
 * @param {Context} context
 * @returns {View}
 */
function switchControl(reading, writer, { plant }) {
  const { module, point } = reading;

  /**
   * @param {HTMLElement} node
   * @param {() => boolean} value what a press of it writes
   */
  function writing(node, value) {
    const trigger = new Trigger(node, plant, () => writer.write(new Map([[point, value()]])));
    return compose(node, [], () =>
      writer.action.setEnabled(node, module.device.reachable, trigger.isSettled()),
    );
  }

  const name = fullName(reading);
  const toggle = html("button", { type: "button", role: "switch", "aria-label": name });
  // The opposite of what the operator sees, even if the value has changed since it was drawn.
  const flip = writing(toggle, () => toggle.getAttribute("aria-checked") !== "true");
  // For a point whose state is not known, where a switch would have to pretend.
  const buttons = [false, true].map((value) => {
    const { text } = formatValue(point, value);
    const attributes = { type: "button", "aria-label": `${name}: ${text}` };
    return writing(html("button", attributes, text), () => value);
  });
  const pair = html("span", { class: "pair" }, ...buttons.map(({ node }) => node));
  const text = valueText(reading);
  const node = html("span", { class: "control" }, point.readable && text.node, toggle, pair);
  return compose(node, [text, flip, ...buttons], () => {
    const value = module.value(point);
    setAttributes(toggle, { "aria-checked": String(value === true), hidden: value === undefined });
    pair.hidden = value !== undefined || (point.readable && !module.attributes);
  });
}

/**
 * Nothing is written before Set or Enter: an arrow key in a list passes over other values.
 * @param {Reading} reading
 * @param {Writer} writer
 * @param {Context} context
 * @returns {View}
 */
function fieldControl(reading, writer, context) {
  const { module, point } = reading;
  const { action } = writer;
  const name = fullName(reading);
  const field = new Field(reading, context);
  const set = html("button", { class: "primary", "aria-label": `Set ${name}` }, "Set");
  const cancel = button({ "aria-label": `Cancel ${name}` }, abandon, "Cancel");
  const held = html("span", { class: "held" });
  const draft = html("span", { class: "draft" }, field.rule, held, cancel, set);
  const node = html("form", { class: "control", novalidate: true }, field.node, draft);

  function update() {
    field.update();
    const value = module.value(point);
    const editing = field.draft !== undefined;
    const when = module.stale ? "Last seen" : "Now";
    setText(held, value === undefined ? "" : `${when} ${exactValue(point, value)}`);
    draft.hidden = !editing && field.showsValue;
    cancel.hidden = set.hidden = field.rule.hidden = !editing;
    action.setEnabled(set, module.device.reachable);
  }

  function stopEditing() {
    if (draft.contains(document.activeElement)) field.input.focus();
    field.discard();
    update();
  }

  function abandon() {
    if (!action.pending) action.clear();
    stopEditing();
  }

  node.addEventListener("change", update);
  node.addEventListener("keydown", (event) => {
    if (event.key === "Escape") abandon();
  });
  node.addEventListener("submit", (event) => {
    event.preventDefault();
    const { draft: sent } = field;
    if (sent === undefined || action.pending) return;
    const entry = field.read();
    if ("problem" in entry) action.refuse(entry.problem);
    else writer.write(new Map([[point, entry.value]]), () => field.draft === sent && stopEditing());
  });
  return { node, update };
}

/**
 * A point's control if the user may write it by itself, and otherwise its value.
 * @param {Reading} reading
 * @param {Context} context
 * @returns {View & {outcome?: HTMLElement}}
 */
export function valueOrControl(reading, context) {
  const { module, point } = reading;
  const grouped = module.together.some((group) => group.includes(point));
  if (!point.writable || !module.device.mayWrite || grouped) return valueText(reading);

  const writer = new Writer(module, point, context);
  const control = point.kind === "boolean" ? switchControl : fieldControl;
  return { ...control(reading, writer, context), outcome: writer.action.node };
}
