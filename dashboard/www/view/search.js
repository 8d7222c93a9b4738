// Finds devices and points by the words of their names, labels, descriptions and units. No DOM.

import { titleOf } from "./format.js";

/** @typedef {import("../plant/device.js").Device} Device */
/** @typedef {import("../plant/module.js").Reading} Reading */

/** @type {WeakMap<Reading, string>} */
const texts = new WeakMap();

/**
 * So that "sud" finds "Süd".
 * @param {string[]} parts
 */
function folded(...parts) {
  return parts
    .join(" ")
    .normalize("NFD")
    .replace(/\p{Mn}/gu, "")
    .toLowerCase();
}

/** @param {Reading} reading */
function textOf(reading) {
  const { module, point } = reading;
  const text =
    texts.get(reading) ??
    folded(module.name, titleOf(module), point.name, titleOf(point), point.description, point.unit);
  texts.set(reading, text);
  return text;
}

/**
 * A device matches if it has all the words. A point does if it has some, and its device's name or
 * label the others.
 * @param {Device[]} all
 * @param {string} query
 */
export function search(all, query) {
  const words = folded(query).split(/\s+/).filter(Boolean);
  const devices = all.filter(({ name, title, summary, gateway }) => {
    const text = folded(name, title, summary, gateway.name);
    return words.every((word) => text.includes(word));
  });
  const readings = all.flatMap((device) => {
    const named = folded(device.name, device.title);
    const others = words.filter((word) => !named.includes(word));
    if (others.length === 0) return [];
    return device.readings.filter((reading) => others.every((w) => textOf(reading).includes(w)));
  });
  return { devices, readings };
}
