// The geometry of charts. No DOM.

import { thin } from "../plant/series.js";

/** @typedef {import("../plant/series.js").Sample} Sample */

/**
 * @typedef {object} Frame what a chart spans, and the pixels that it has for it
 * @property {number} start
 * @property {number} end
 * @property {number} low
 * @property {number} high
 * @property {number} width
 * @property {number} height
 */

const MINUTES = [1 / 12, 1 / 6, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720];

/**
 * @param {import("../plant/module.js").Reading} reading
 * @param {number} start
 * @param {number} end
 * @returns {Sample[]} a value that still holds is carried on to `end`
 */
export function samplesOf({ module, point }, start, end) {
  const samples = module.series.get(point)?.since(start) ?? [];
  const last = samples.at(-1);
  if (last && !module.stale && !module.onRead) samples.push({ time: end, value: last.value });
  if (!samples.some(({ time }) => time >= start)) return [];
  return samples.map(({ time, value }) => ({ time: Math.min(Math.max(time, start), end), value }));
}

/**
 * @param {Sample[]} samples
 * @returns {{low: number, high: number} | undefined}
 */
export function extent(samples) {
  const values = samples.map(({ value }) => value).filter(Number.isFinite);
  return values.length > 0 ? { low: Math.min(...values), high: Math.max(...values) } : undefined;
}

/**
 * Round numbers that enclose a range.
 * @param {{low: number, high: number}} range
 * @param {boolean} whole whether there is nothing between the integers
 */
export function valueTicks({ low, high }, whole) {
  const flat = high - low <= Math.abs(high) * 1e-9;
  const margin = flat ? Math.abs(high) * 0.01 || 1 : 0;
  const rough = (high - low + 2 * margin) / 4;
  const power = 10 ** Math.floor(Math.log10(rough));
  const round = power * ([1, 2, 5].find((factor) => factor * power >= rough) ?? 10);
  const step = whole ? Math.max(round, 1) : round;
  const first = Math.floor((low - margin) / step);
  const count = Math.ceil((high + margin) / step) - first + 1;
  return Array.from({ length: count }, (_, i) => Number(((first + i) * step).toPrecision(12)));
}

/**
 * Round local times.
 * @param {Frame} frame
 * @param {number} spacing the least distance between two, in pixels
 */
export function timeTicks({ start, end, width }, spacing) {
  const least = ((end - start) * spacing) / width / 60_000;
  const step = Math.round((MINUTES.find((minutes) => minutes >= least) ?? 1440) * 60_000);
  const zone = new Date(end).getTimezoneOffset() * 60_000;
  const times = [];
  for (let time = Math.ceil((start - zone) / step) * step + zone; time <= end; time += step)
    times.push(time);
  return { times, withSeconds: step < 60_000 };
}

/**
 * @param {Frame} frame
 * @param {number} time
 */
export function xOf({ start, end, width }, time) {
  return Math.round(((time - start) / (end - start)) * width * 10) / 10;
}

/**
 * @param {Frame} frame
 * @param {number} value
 */
export function yOf({ low, high, height }, value) {
  return Math.round((high === low ? 0.5 : (high - value) / (high - low)) * height * 10) / 10;
}

/**
 * SVG paths in steps, since a value is published when it changes and holds until then.
 * @param {Frame} frame
 * @param {Sample[]} samples
 */
export function paths(frame, samples) {
  /** @type {Sample[][]} */
  const runs = [[]];
  for (const sample of thin(samples, () => (frame.end - frame.start) / frame.width)) {
    if (Number.isFinite(sample.value)) runs[runs.length - 1].push(sample);
    else runs.push([]);
  }
  let line = "";
  let area = "";
  for (const run of runs.filter(({ length }) => length > 0)) {
    const left = xOf(frame, run[0].time);
    const steps = run.map(({ time, value }) => `H${xOf(frame, time)}V${yOf(frame, value)}`);
    const path = `M${left} ${yOf(frame, run[0].value)}${steps.join("")}`;
    line += path;
    area += `${path}V${frame.height}H${left}Z`;
  }
  return { line, area };
}
