// The last minutes of a key value, beside it.

import { setAttributes, svg } from "./dom.js";
import { extent, paths, samplesOf } from "./plot.js";

const SPAN = 300_000;
const SHORTEST_SPAN = 30_000;
const SIZE = { width: 160, height: 28 };

/**
 * @param {import("../plant/module.js").Reading} reading
 * @param {import("./context.js").Context} context
 */
export function sparkline(reading, { commands }) {
  const area = svg("path", { class: "area" });
  const line = svg("path", { class: "line" });
  const viewBox = `0 0 ${SIZE.width} ${SIZE.height}`;
  const attributes = { viewBox, preserveAspectRatio: "none", "aria-hidden": "true" };
  return {
    node: svg("svg", { class: "sparkline", ...attributes }, area, line),
    update() {
      commands.fetchHistory(reading.module, SPAN);
      const end = reading.module.device.host.clock.now();
      const samples = samplesOf(reading, end - SPAN, end);
      const start = Math.min(samples[0]?.time ?? end, end - SHORTEST_SPAN);
      const { low, high } = extent(samples) ?? { low: 0, high: 0 };
      const drawn = paths({ start, end, low: low - (high - low) / 4, high, ...SIZE }, samples);
      setAttributes(line, { d: drawn.line });
      setAttributes(area, { d: drawn.area });
    },
  };
}
