// What every view works with. It lasts as long as the tab, whereas a page is built anew whenever
// its device changes.

/** @typedef {import("../plant/device.js").Device} Device */
/** @typedef {import("../plant/module.js").Module} Module */
/** @typedef {import("../plant/module.js").Reading} Reading */

/**
 * @typedef {object} Context
 * @property {import("../plant/plant.js").Plant} plant
 * @property {import("../plant/commands.js").Commands} commands
 * @property {() => void} redraw at once, for what the operator has done
 * @property {Map<string, string>} drafts what has been typed and not yet written, by `keyOf`
 * @property {Set<import("./action.js").Action>} failures those that have not been dismissed
 * @property {Map<string, {span: number, keys: string[]}>} charts by the address of their device
 * @property {{query: string, page: number}} search
 */

/**
 * @typedef {import("./dom.js").View & {shown?: () => {devices: Device[], modules: Module[]}}} Page
 */

const DEVICE_ROUTE = /^#\/device\/([^?]+)(?:\?(.*))?$/;

/**
 * @param {Context["plant"]} plant
 * @param {Context["commands"]} commands
 * @param {Context["redraw"]} redraw
 * @returns {Context}
 */
export function newContext(plant, commands, redraw) {
  const memory = { drafts: new Map(), failures: new Set(), charts: new Map() };
  return { plant, commands, redraw, ...memory, search: { query: "", page: 0 } };
}

/** @param {Reading} reading */
export function pathOf({ module, point }) {
  return `${module.name}/${point.name}`;
}

/** @param {Reading} reading */
export function keyOf({ module, point }) {
  return `${module.address}/${point.name}`;
}

/**
 * @param {Device} device
 * @param {Reading} [reading] the point to go to on its page
 */
export function linkTo(device, reading) {
  return `#/device/${device.address}${reading ? `?${pathOf(reading)}` : ""}`;
}

/** @param {string} hash */
export function routeOf(hash) {
  const [, address = "", path = ""] = DEVICE_ROUTE.exec(hash) ?? [];
  return { address, path };
}
