// Draws a chart. Values of one unit share a panel, and all panels share the time axis, so that no
// line is read against another's scale.

import { svg } from "./dom.js";
import { formatTime, formatValue, isNamed, titleOf } from "./format.js";
import { extent, paths, timeTicks, valueTicks, xOf, yOf } from "./plot.js";

const MARGIN = { top: 24, right: 8, bottom: 26 };
const HEIGHT = { alone: 190, shared: 120, lane: 24, between: 14 };
const CHARACTER_WIDTH = 7;
const LONGEST_LABEL = 14;

/** @typedef {import("../plant/description.js").Point} Point */
/** @typedef {import("./plot.js").Frame} Frame */
/** @typedef {import("./plot.js").Sample} Sample */
/** @typedef {{point: Point, colour: number, samples: Sample[]}} Trace */
/** @typedef {{title: string, axis: {value: number, label: string}[], traces: Trace[]}} Panel */

/**
 * @param {Point} point
 * @param {number} sample
 */
export function asValue(point, sample) {
  return point.kind === "boolean" ? Boolean(sample) : sample;
}

/**
 * The panel of a point whose values are words. Each value that it had gets a row, at equal
 * distances, since the numbers between its codes mean nothing.
 * @param {Trace} trace
 * @returns {Panel}
 */
function namedPanel({ point, colour, samples }) {
  const seen = point.kind === "boolean" ? [0, 1] : samples.map(({ value }) => value);
  const codes = [...new Set(seen)].filter(Number.isFinite).sort((a, b) => a - b);
  const axis = codes.map((code, value) => {
    const { text } = formatValue(point, asValue(point, code));
    const long = text.length > LONGEST_LABEL;
    return { value, label: long ? `${text.slice(0, LONGEST_LABEL - 1)}…` : text };
  });
  const lanes = samples.map(({ time, value }) => ({
    time,
    value: Number.isFinite(value) ? codes.indexOf(value) : NaN,
  }));
  return { title: titleOf(point), axis, traces: [{ point, colour, samples: lanes }] };
}

/**
 * @param {Trace[]} traces
 * @returns {Panel}
 */
function numberPanel(traces) {
  const { point } = traces[0];
  const range = extent(traces.flatMap(({ samples }) => samples));
  const whole = traces.every((trace) => trace.point.kind === "integer");
  const ticks = range ? valueTicks(range, whole) : [];
  const decimals = Math.max(0, ...ticks.map((tick) => String(tick).split(".")[1]?.length ?? 0));
  const axis = ticks.map((value) => ({ value, label: value.toFixed(decimals) }));
  return { title: point.unit || titleOf(point), axis, traces };
}

/** @param {Trace[]} traces */
function panelsOf(traces) {
  /** @param {Trace} trace */
  const scaleOf = ({ point }) => (isNamed(point) ? point : point.unit || point);
  return [...new Set(traces.map(scaleOf))].map((scale) => {
    const shared = traces.filter((trace) => scaleOf(trace) === scale);
    return isNamed(shared[0].point) ? namedPanel(shared[0]) : numberPanel(shared);
  });
}

/**
 * @param {Panel} panel
 * @param {Frame} frame
 */
function drawPanel({ title, axis, traces }, frame) {
  const grid = axis.flatMap(({ value, label }) => {
    const y = yOf(frame, value);
    return [
      svg("line", { class: "grid", x2: frame.width, y1: y, y2: y }),
      svg("text", { x: -8, y: y + 4, "text-anchor": "end" }, label),
    ];
  });
  const lines = traces.flatMap(({ point, colour, samples }) => {
    const { line, area } = paths(frame, samples);
    const filled = traces.length === 1 && !isNamed(point);
    const fill = filled ? [svg("path", { class: "area", "data-colour": colour, d: area })] : [];
    return [...fill, svg("path", { class: "line", "data-colour": colour, d: line })];
  });
  return [svg("text", { class: "scale", y: -9 }, title), ...grid, ...lines];
}

/**
 * @param {Frame} frame
 * @param {number} y
 */
function drawTimes(frame, y) {
  const { times, withSeconds } = timeTicks(frame, 85);
  return times
    .filter((time) => xOf(frame, time) < frame.width - 24)
    .map((time) => {
      const place = { x: xOf(frame, time), y, "text-anchor": "middle" };
      return svg("text", place, formatTime(time, withSeconds));
    });
}

/**
 * @param {SVGSVGElement} canvas
 * @param {Trace[]} traces
 * @param {{start: number, end: number, cursor: number | undefined}} times
 * @returns {{left: number, width: number}} where the time axis lies in the canvas
 */
export function drawChart(canvas, traces, { start, end, cursor }) {
  const panels = panelsOf(traces);
  const labels = panels.flatMap(({ axis }) => axis.map(({ label }) => label.length));
  const left = 12 + CHARACTER_WIDTH * Math.max(4, ...labels);
  const width = Math.max(canvas.clientWidth - left - MARGIN.right, 1);
  const span = { start, end, width, low: 0, high: 0, height: 0 };
  let bottom = -HEIGHT.between;
  const parts = panels.map((panel) => {
    const { axis } = panel;
    const lanes = isNamed(panel.traces[0].point) && HEIGHT.lane * Math.max(axis.length - 1, 2);
    const height = Math.min(lanes || Infinity, panels.length > 1 ? HEIGHT.shared : HEIGHT.alone);
    const frame = { ...span, height, low: axis[0]?.value ?? 0, high: axis.at(-1)?.value ?? 0 };
    const top = bottom + HEIGHT.between + MARGIN.top;
    bottom = top + height;
    return svg("g", { transform: `translate(0 ${top})` }, ...drawPanel(panel, frame));
  });
  const x = cursor === undefined ? undefined : xOf(span, cursor);
  const mark = x !== undefined && svg("line", { class: "cursor", x1: x, x2: x, y2: bottom });
  const place = { transform: `translate(${left} 0)` };
  canvas.replaceChildren(svg("g", place, ...parts, ...drawTimes(span, bottom + 20), mark));
  canvas.setAttribute("height", String(bottom + MARGIN.bottom));
  return { left, width };
}
