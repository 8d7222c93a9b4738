// The top of the overview: what is wrong on the site.

import { button, compose, html, listOf, setAttributes, setText } from "./dom.js";
import { siteTroubles } from "./troubles.js";

const AT_FIRST = 6;

/** @typedef {import("./troubles.js").Trouble} Trouble */

/**
 * @param {import("../plant/plant.js").Plant} plant
 * @returns {import("./dom.js").View}
 */
export function attentionList(plant) {
  /** @type {Trouble[]} */
  let troubles = [];
  let all = false;

  /** @param {Trouble} trouble */
  function entry({ key, link }) {
    const subject = html(link ? "a" : "strong");
    const text = html("span");
    const node = html("li", {}, subject, " ", text);
    return compose(node, [], () => {
      const trouble = troubles.find((other) => other.key === key);
      setAttributes(node, { "data-tone": trouble?.tone });
      setAttributes(subject, { href: trouble?.link });
      setText(subject, trouble?.subject ?? "");
      setText(text, trouble?.text ?? "");
    });
  }

  function unfold() {
    all = !all;
    plant.onChange();
  }

  const listed = () => (all ? troubles : troubles.slice(0, AT_FIRST));
  const list = listOf(html("ul", { "aria-live": "polite" }), listed, entry, ({ key }) => key);
  const more = button({ class: "link" }, unfold);
  const title = "Needs attention";
  const attributes = { class: "card attention", "aria-label": title };
  const node = html("section", attributes, html("h2", {}, title), list.node, more);
  return compose(node, [list], () => {
    troubles = siteTroubles(plant);
    node.hidden = troubles.length === 0;
    more.hidden = troubles.length <= AT_FIRST;
    setText(more, all ? "Show fewer" : `Show all ${troubles.length}`);
  });
}
