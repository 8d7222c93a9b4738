// A chart's readings as a file.

import { html } from "./dom.js";
import { formatLocal, formatValue, fullName, isNamed } from "./format.js";
import { asValue } from "./panels.js";

const BYTE_ORDER_MARK = "\ufeff"; // without which Excel does not read "°C" as UTF-8
const DOWNLOAD_TIME = 60_000;

/** @typedef {import("../plant/module.js").Reading} Reading */

/**
 * A spreadsheet would run a text that begins like a formula. Where its list separator is a
 * semicolon, it heeds none of our quotes, and begins a cell after each semicolon or line end.
 * @param {string} text
 */
function quoted(text) {
  const guarded = text.replace(/(^|[;\r\n])(?=[\s"]*[=+\-@＝＋－＠])/g, "$1'");
  return `"${guarded.replaceAll('"', '""')}"`;
}

/** @param {number} time */
function withZone(time) {
  const [, sign, hours, minutes] = /([+-])(\d\d)(\d\d)/.exec(new Date(time).toTimeString()) ?? [];
  return `${formatLocal(time).replace(" ", "T")}${sign}${hours}:${minutes}`;
}

/**
 * @param {Reading} reading
 * @param {number} value
 */
function cell({ point }, value) {
  if (Number.isNaN(value) || !isNamed(point)) return String(value);
  return quoted(formatValue(point, asValue(point, value)).text);
}

/**
 * A row for each time of a reading. A cell is empty if its point was not read then, and NaN where a
 * gap begins.
 * @param {Reading[]} readings
 * @param {number} start
 */
function csvOf(readings, start) {
  /** @type {Map<number, string[]>} */
  const rows = new Map();
  readings.forEach((reading, column) => {
    const samples = reading.module.series.get(reading.point)?.since(start) ?? [];
    samples.forEach(({ time, value }, i) => {
      // A gap begins at the time of the reading before it.
      const at = Math.floor(time) + Number(Number.isNaN(value) && time === samples[i - 1]?.time);
      const row = rows.get(at) ?? readings.map(() => "");
      row[column] = cell(reading, value);
      rows.set(at, row);
    });
  });
  const titles = readings.map((r) => quoted(fullName(r) + (r.point.unit && ` (${r.point.unit})`)));
  const body = [...rows].sort(([a], [b]) => a - b).map(([time, row]) => [withZone(time), ...row]);
  return [["time", ...titles], ...body].map((row) => `${row.join(",")}\r\n`).join("");
}

/**
 * @param {Reading[]} readings of one device
 * @param {number} start
 */
export function downloadCsv(readings, start) {
  const file = new Blob([BYTE_ORDER_MARK, csvOf(readings, start)], { type: "text/csv" });
  const href = URL.createObjectURL(file);
  const stamp = formatLocal(Date.now()).slice(0, 16).replace(" ", "-").replace(":", "");
  html("a", { href, download: `${readings[0].module.device.name}-${stamp}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), DOWNLOAD_TIME);
}
