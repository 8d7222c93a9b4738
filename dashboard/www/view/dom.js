// Builds elements. Strings only ever become text nodes, so nothing from the CSE is read as HTML.

/** @typedef {Node | string | false | undefined} Child */
/** @typedef {Record<string, string | number | bigint | boolean | undefined>} Attributes */

/**
 * @typedef {object} View
 * @property {HTMLElement} node built once, so that focus and typed text survive
 * @property {() => void} update brings it into line with the plant
 */

/**
 * False and undefined remove an attribute.
 * @param {Element} node
 * @param {Attributes} attributes
 */
export function setAttributes(node, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    const text = value === true ? "" : String(value);
    if (value === false || value === undefined) node.removeAttribute(name);
    else if (node.getAttribute(name) !== text) node.setAttribute(name, text);
  }
}

/**
 * @template {Element} E
 * @param {E} node
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
function fill(node, attributes, children) {
  setAttributes(node, attributes);
  for (const child of children) if (child) node.append(child);
  return node;
}

/**
 * @template {keyof HTMLElementTagNameMap} T
 * @param {T} tag
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
export function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

/**
 * @template {keyof SVGElementTagNameMap} T
 * @param {T} tag
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/**
 * Leaves equal text alone, or a screen reader would repeat it and a selection would be lost.
 * @param {Node} node
 * @param {string} text
 */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/**
 * @param {HTMLElement} node
 * @param {{update: () => void}[]} parts
 * @param {() => void} [update] what the node itself needs
 * @returns {View}
 */
export function compose(node, parts, update) {
  return {
    node,
    update() {
      update?.();
      for (const part of parts) part.update();
    },
  };
}

/**
 * Moves nothing that is in its place already, since a move would take the keyboard's focus away.
 * @param {Element} parent
 * @param {Element[]} children
 */
function setChildren(parent, children) {
  const wanted = new Set(children);
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  children.forEach((child, i) => {
    if (parent.children[i] !== child) parent.insertBefore(child, parent.children[i] ?? null);
  });
}

/**
 * Shows a view for each of some items, and keeps it for as long as its item stays.
 * @template T
 * @param {HTMLElement} node
 * @param {() => T[]} items
 * @param {(item: T) => View} build
 * @param {(item: T) => unknown} keyOf
 * @returns {View}
 */
export function listOf(node, items, build, keyOf = (item) => item) {
  /** @type {Map<unknown, View>} */
  let views = new Map();
  return compose(node, [], () => {
    views = new Map(items().map((item) => [keyOf(item), views.get(keyOf(item)) ?? build(item)]));
    setChildren(
      node,
      [...views.values()].map((view) => view.node),
    );
    for (const view of views.values()) view.update();
  });
}

/**
 * @param {Attributes} attributes
 * @param {() => void} press
 * @param {Child[]} children
 */
export function button(attributes, press, ...children) {
  const node = html("button", { type: "button", ...attributes }, ...children);
  node.addEventListener("click", press);
  return node;
}

const ICONS = {
  back: "M15 5l-7 7 7 7",
  clock: "M12 7v5l3 2M21 12a9 9 0 1 1-18 0 9 9 0 0 1 18 0z",
  close: "M6 6l12 12M18 6L6 18",
  download: "M12 4v11M7 11l5 5 5-5M5 20h14",
  edit: "M4 20h4L19 9l-4-4L4 16z",
  forward: "M9 5l7 7-7 7",
  refresh: "M20 12a8 8 0 1 1-2.6-5.9M20 4v5h-5",
  theme: "M20 14.5A8.5 8.5 0 0 1 9.5 4 8.5 8.5 0 1 0 20 14.5z",
};

/** @param {keyof typeof ICONS} name */
export function icon(name) {
  const attributes = { class: "icon", viewBox: "0 0 24 24", "aria-hidden": "true" };
  return svg("svg", attributes, svg("path", { d: ICONS[name] }));
}

let ids = 0;

export function uniqueId() {
  return `id${++ids}`;
}
