// Several points of a module at once: edit them, review old and new values, and send one UPDATE.

import { NOW } from "../plant/datetime.js";
import { button, compose, html, icon, setAttributes, setText, uniqueId } from "./dom.js";
import { Field } from "./fields.js";
import { counted, exactValue, titleOf } from "./format.js";
import { ageInWords } from "./status.js";
import { Trigger } from "./trigger.js";
import { Writer } from "./writer.js";

/** @typedef {import("../plant/description.js").Point} Point */
/** @typedef {import("../plant/description.js").Value} Value */
/** @typedef {import("../plant/module.js").Module} Module */
/** @typedef {import("./context.js").Context} Context */
/** @typedef {import("./dom.js").View} View */

/**
 * @param {Field} field
 * @returns {View & {check: () => boolean}}
 */
function fieldRow(field) {
  const { module, point } = field.reading;
  const problem = html("span", { class: "problem", id: uniqueId() });
  const held = html("span", { class: "held" });
  const label = html("label", { for: field.input.id }, titleOf(point));
  const hint = point.description && html("span", { class: "hint" }, point.description);
  const name = html("span", { class: "name" }, label, hint, field.rule);
  const node = html("div", { class: "entry" }, name, field.node, held, problem);
  const described = `${field.rule.id} ${problem.id}`;
  setAttributes(field.input, { "aria-label": false, "aria-describedby": described });

  /** @param {string} text */
  function complain(text) {
    setText(problem, text);
    setAttributes(field.input, { "aria-invalid": text !== "" && "true" });
    return text === "";
  }

  node.addEventListener("change", () => complain(""));
  return {
    ...compose(node, [field], () => {
      held.hidden = !point.readable || (field.draft === undefined && field.showsValue);
      setText(
        held,
        `${module.stale ? "Last seen" : "Now"} ${exactValue(point, module.value(point))}`,
      );
    }),
    check() {
      const entry = field.draft === undefined ? {} : field.read();
      return complain("problem" in entry ? String(entry.problem) : "");
    },
  };
}

/**
 * The old and the new values. It also lists the unchanged points that go together with a changed
 * one, since the slave takes them as a set.
 * @param {Module} module
 * @param {Map<Point, Value>} changes
 * @returns {View}
 */
function reviewTable(module, changes) {
  const groups = module.together.filter((group) => group.some((point) => changes.has(point)));
  const points = module.points.filter((p) => changes.has(p) || groups.flat().includes(p));
  const rows = points.map((point) => {
    const value = changes.get(point);
    const now = point.dateTime && value === NOW && "the time at which you apply it";
    const old = html("td");
    const next = html(
      "td",
      {},
      value === undefined ? "unchanged" : now || exactValue(point, value),
    );
    const name = html("th", { scope: "row" }, titleOf(point));
    const row = html("tr", { "data-changed": value !== undefined }, name, old, next);
    return compose(row, [], () => setText(old, exactValue(point, module.value(point))));
  });
  const [name, old, next] = ["Point", "", "New"].map((text) => html("th", { scope: "col" }, text));
  const head = html("thead", {}, html("tr", {}, name, old, next));
  const node = html("table", {}, head, html("tbody", {}, ...rows.map((row) => row.node)));
  return compose(node, rows, () => setText(old, module.stale ? "Last seen" : "Now"));
}

class Dialog {
  node;
  #module;
  #writer;
  #fields;
  #rows;
  #form;
  #trigger;
  /** @type {{changes: Map<Point, Value>, table: View} | undefined} while they are under review */
  #review;
  #age = html("p", { class: "age" });
  #tableSlot = html("div", { class: "body", tabindex: 0, role: "group", "aria-label": "Review" });
  #apply = html("button", { type: "button", class: "primary" });
  #back = button({}, () => this.#edit(), "Back");
  #reviewPart = html("div", { class: "step", hidden: true });

  /**
   * @param {Module} module
   * @param {Writer} writer
   * @param {Context} context
   */
  constructor(module, writer, context) {
    const points = module.points.filter((point) => point.writable);
    this.#module = module;
    this.#writer = writer;
    this.#fields = points.map((point) => new Field({ module, point }, context));
    this.#rows = this.#fields.map(fieldRow);
    this.#form = this.#buildForm();
    this.#trigger = new Trigger(this.#apply, context.plant, () => this.#write());
    this.#reviewPart.append(this.#tableSlot, html("footer", {}, this.#back, this.#apply));
    const title = html("h2", { id: uniqueId() }, `${module.device.title} · ${titleOf(module)}`);
    const parts = [html("header", {}, title, this.#age), writer.action.node];
    this.node = html("dialog", { "aria-labelledby": title.id }, ...parts);
    this.node.append(this.#form, this.#reviewPart);
    this.node.addEventListener("cancel", () => this.#discard());
  }

  update() {
    const { action } = this.#writer;
    setText(this.#age, `Last reading: ${ageInWords(this.#module)}`);
    for (const row of this.#rows) row.update();
    this.#review?.table.update();
    action.setEnabled(this.#apply, this.#module.device.reachable, this.#trigger.isSettled());
  }

  #buildForm() {
    const rowsOf = (/** @type {Point[]} */ points) =>
      this.#rows
        .filter((_, i) => points.includes(this.#fields[i].reading.point))
        .map((r) => r.node);
    const { together, points } = this.#module;
    const legend = () => html("legend", {}, "The slave takes these together");
    const body = html(
      "div",
      { class: "body" },
      ...together.map((group) => html("fieldset", {}, legend(), ...rowsOf(group))),
      ...rowsOf(points.filter((point) => !together.flat().includes(point))),
    );
    const cancel = button({}, () => this.#finish(), "Cancel");
    const footer = html("footer", {}, cancel, html("button", { class: "primary" }, "Review"));
    const form = html("form", { class: "step", novalidate: true }, body, footer);
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.#startReview();
    });
    return form;
  }

  #startReview() {
    const wrong = this.#rows.map((row) => row.check()).indexOf(false);
    if (wrong >= 0) return this.#fields[wrong].input.focus();
    /** @type {Map<Point, Value>} */
    const changes = new Map();
    for (const field of this.#fields.filter(({ draft }) => draft !== undefined)) {
      const entry = field.read();
      if ("value" in entry) changes.set(field.reading.point, entry.value);
    }
    if (this.#writer.action.pending) return;
    if (changes.size === 0) return this.#writer.action.refuse("Change a value first.");
    this.#writer.action.clear();
    this.#review = { changes, table: reviewTable(this.#module, changes) };
    this.#tableSlot.replaceChildren(this.#review.table.node);
    setText(this.#apply, `Apply ${counted(changes.size, "change")}`);
    this.#showStep();
    // Not Apply, which a second Enter would press.
    this.#tableSlot.focus();
  }

  #edit() {
    if (this.#writer.action.pending) return;
    this.#review = undefined;
    this.#showStep();
    (this.#fields.find(({ draft }) => draft !== undefined) ?? this.#fields[0]).input.focus();
  }

  #showStep() {
    this.#form.hidden = Boolean(this.#review);
    this.#reviewPart.hidden = !this.#review;
    this.update();
  }

  #write() {
    if (this.#review) this.#writer.write(this.#review.changes, () => this.#finish());
  }

  #discard() {
    for (const field of this.#fields) field.discard();
  }

  #finish() {
    if (!this.node.open) return;
    this.#discard();
    this.node.close();
  }
}

/**
 * @param {Module} module
 * @param {Context} context
 * @returns {(View & {outcome: HTMLElement}) | undefined} its button, if it has points to edit
 */
export function moduleEditor(module, context) {
  const writable = module.points.filter((point) => point.writable);
  if (writable.length < 2 || !module.device.mayWrite) return undefined;
  const writer = new Writer(module, undefined, context);
  const outcome = html("div", { class: "slot" }, writer.action.node);
  /** @type {Dialog | undefined} */
  let dialog;

  function open() {
    const opened = new Dialog(module, writer, context);
    opened.node.addEventListener("close", () => {
      outcome.replaceChildren(writer.action.node);
      dialog = undefined;
    });
    dialog = opened;
    outcome.append(opened.node);
    opened.update();
    opened.node.showModal();
  }

  const attributes = { class: "quiet", "aria-label": `Edit ${titleOf(module)}` };
  const node = button({ ...attributes, "aria-haspopup": "dialog" }, open, icon("edit"), "Edit");
  return { node, outcome, update: () => dialog?.update() };
}
