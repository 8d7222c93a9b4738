// The chart of a device's page: which points it shows, over what span, and their legend.

import { keyOf } from "./context.js";
import { downloadCsv } from "./csv.js";
import { button, compose, html, icon, listOf, setAttributes, setText, svg } from "./dom.js";
import { formatMoment, fullName, isNamed, valueWithUnit } from "./format.js";
import { asValue, drawChart } from "./panels.js";
import { extent, samplesOf } from "./plot.js";

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
const SPANS = {
  "1 min": MINUTE,
  "5 min": 5 * MINUTE,
  "1 h": HOUR,
  "6 h": 6 * HOUR,
  "24 h": 24 * HOUR,
};
const COLOURS = 6;
const KEY_STEP = 0.02;

/** @typedef {import("../plant/description.js").Point} Point */
/** @typedef {import("../plant/module.js").Reading} Reading */
/** @typedef {import("./plot.js").Sample} Sample */

/**
 * @param {Point} point
 * @param {Sample[]} samples
 * @param {number | undefined} cursor the time that is pointed at
 */
function summarize(point, samples, cursor) {
  const inWords = (/** @type {number} */ value) => valueWithUnit(point, asValue(point, value));
  if (cursor !== undefined) {
    const value = samples.filter(({ time }) => time <= cursor).at(-1)?.value ?? NaN;
    const known = !Number.isNaN(value) && cursor <= samples[samples.length - 1].time;
    return known ? inWords(value) : "No reading";
  }
  const range = extent(samples);
  if (!range) return "No readings in this span";
  if (range.low === range.high) return `Steady: ${inWords(range.low)}`;
  if (isNamed(point)) return "Changed in this span";
  return `Lowest ${inWords(range.low)} · highest ${inWords(range.high)}`;
}

export class Chart {
  node;
  /** @type {Reading[]} all that can be charted */
  #possible;
  /** A key's index in `keys` is its colour. A removed key leaves "", so the others keep theirs. */
  #choice;
  /** @type {number | undefined} where the pointer is, from 0 at the left to 1 at the right */
  #cursor;
  #axis = { left: 0, width: 1 };
  /** @type {Map<Reading, string>} */
  #summaries = new Map();
  #device;
  #context;
  #note = html("p", { class: "readout" });
  #canvas = svg("svg", { class: "canvas", role: "img", tabindex: 0 });
  #download = button({ class: "quiet" }, () => this.#save(), icon("download"), "Download CSV");
  #legend = listOf(
    html("ul", { class: "legend" }),
    () => this.#readings,
    (reading) => this.#legendEntry(reading),
  );
  #spans = Object.entries(SPANS).map(([label, span]) => {
    const node = button({}, () => this.#setSpan(span), label);
    const pressed = () => ({ "aria-pressed": String(span === this.#choice.span) });
    return compose(node, [], () => setAttributes(node, pressed()));
  });

  /**
   * @param {import("../plant/device.js").Device} device
   * @param {import("./context.js").Context} context
   */
  constructor(device, context) {
    this.#device = device;
    this.#context = context;
    this.#possible = device.readings.filter(({ module, point }) => module.series.has(point));
    const keyed = this.#possible.filter(({ point }) => point.key);
    const first =
      keyed.find(({ point }) => point.kind === "float") ?? keyed[0] ?? this.#possible[0];
    const fresh = { span: SPANS["5 min"], keys: first ? [keyOf(first)] : [] };
    this.#choice = context.charts.get(device.address) ?? fresh;
    if (first) context.charts.set(device.address, this.#choice);

    const group = { class: "segments", role: "group", "aria-label": "Time span" };
    const spans = html("div", group, ...this.#spans.map(({ node }) => node));
    const head = html("header", {}, html("div", {}, html("h2", {}, "Chart"), this.#note), spans);
    const foot = html("footer", {}, this.#picker(), this.#download);
    const attributes = { class: "card chart", "aria-label": "Chart", hidden: !first };
    this.node = html("section", attributes, head, this.#legend.node, this.#canvas, foot);
    this.#followPointer();
  }

  /** @param {Reading} reading */
  has(reading) {
    return this.#choice.keys.includes(keyOf(reading));
  }

  /** @param {Reading} reading */
  toggle(reading) {
    const { keys } = this.#choice;
    const place = keys.indexOf(keyOf(reading));
    const free = [...keys, ""].indexOf("");
    if (place >= 0) keys[place] = "";
    else keys[Math.min(free, COLOURS - 1)] = keyOf(reading);
    this.#context.redraw();
    if (place < 0) this.node.scrollIntoView({ block: "nearest" });
  }

  update() {
    const { span, keys } = this.#choice;
    const end = this.#device.host.clock.now();
    const start = end - span;
    const cursor = this.#cursor === undefined ? undefined : start + this.#cursor * span;
    const traces = this.#readings.map((reading) => {
      this.#context.commands.fetchHistory(reading.module, span);
      const samples = samplesOf(reading, start, end);
      this.#summaries.set(reading, summarize(reading.point, samples, cursor));
      return { point: reading.point, colour: keys.indexOf(keyOf(reading)), samples };
    });
    const told = this.#readings.map((r) => `${fullName(r)}: ${this.#summaries.get(r)}`);
    setAttributes(this.#canvas, { "aria-label": told.join(". "), hidden: traces.length === 0 });
    this.#download.hidden = traces.length === 0;
    if (traces.length > 0) this.#axis = drawChart(this.#canvas, traces, { start, end, cursor });
    const first = Math.min(...traces.map(({ samples }) => samples[0]?.time ?? Infinity));
    setText(this.#note, this.#remark(cursor, first > start && first));
    for (const part of [this.#legend, ...this.#spans]) part.update();
  }

  get #readings() {
    return this.#choice.keys.flatMap((key) => this.#possible.filter((r) => keyOf(r) === key));
  }

  /**
   * @param {number | undefined} cursor
   * @param {number | false} first the time of the first reading, if that lies within the span
   */
  #remark(cursor, first) {
    if (this.#readings.length === 0) return "Add a value, or choose a point's name.";
    if (cursor !== undefined) return `At ${formatMoment(cursor)}`;
    if (first && first < Infinity) return `Readings from ${formatMoment(first)} on`;
    return "Point at it, or use the arrow keys, for single readings";
  }

  /** @param {Reading} reading */
  #legendEntry(reading) {
    const name = fullName(reading);
    const summary = html("span", { class: "readout" });
    const remove = () => {
      this.toggle(reading);
      this.node.querySelector("select")?.focus();
    };
    const node = html(
      "li",
      { "data-colour": this.#choice.keys.indexOf(keyOf(reading)) },
      svg(
        "svg",
        { class: "swatch", "aria-hidden": "true" },
        svg("path", { class: "line", d: "M1 9H23" }),
      ),
      html("span", {}, html("strong", {}, name), summary),
      button({ class: "quiet", "aria-label": `Remove ${name}` }, remove, icon("close")),
    );
    return compose(node, [], () => setText(summary, this.#summaries.get(reading) ?? ""));
  }

  /** A list and a button. Without the button, arrow keys would add each value that they pass. */
  #picker() {
    const options = this.#possible.map((r, value) => html("option", { value }, fullName(r)));
    const select = html("select", { "aria-label": "Value to add" }, ...options);
    const add = () => {
      const reading = this.#possible[Number(select.value)];
      if (!this.has(reading)) this.toggle(reading);
    };
    return html("span", { class: "picker" }, select, button({}, add, "Add"));
  }

  /** @param {number} span */
  #setSpan(span) {
    this.#choice.span = span;
    this.update();
  }

  #save() {
    downloadCsv(this.#readings, this.#device.host.clock.now() - this.#choice.span);
  }

  #followPointer() {
    const canvas = this.#canvas;
    /** @param {number | undefined} place */
    const point = (place) => {
      this.#cursor = place === undefined ? place : Math.min(Math.max(place, 0), 1);
      this.update();
    };
    canvas.addEventListener("pointermove", ({ clientX }) =>
      point((clientX - canvas.getBoundingClientRect().left - this.#axis.left) / this.#axis.width),
    );
    canvas.addEventListener("pointerleave", () => point(undefined));
    canvas.addEventListener("blur", () => point(undefined));
    canvas.addEventListener("keydown", ({ key }) => {
      if (key === "ArrowLeft") point((this.#cursor ?? 1) - KEY_STEP);
      if (key === "ArrowRight") point((this.#cursor ?? 1) + KEY_STEP);
    });
  }
}
