// What surrounds every page: the top bar, the alarm for an outage, and the tab's title.

import { button, compose, html, icon, listOf, setAttributes, setText } from "./dom.js";
import { counted } from "./format.js";
import { outage, siteTroubles } from "./troubles.js";

const LINKS = {
  connecting: "Connecting",
  connected: "Connected",
  slow: "Slow",
  lost: "No connection",
};

/** @typedef {import("./context.js").Context} Context */

/**
 * A choice that is remembered in the browser, and that the styles find on the root element.
 * @param {string} name
 */
function preference(name) {
  const key = `modbus-ipe.dashboard.${name}`;
  const { dataset } = document.documentElement;
  try {
    const stored = localStorage.getItem(key);
    if (stored) dataset[name] = stored;
  } catch {
    // Storage is turned off.
  }
  return {
    get: () => dataset[name],
    /** @param {string | false} value */
    set(value) {
      setAttributes(document.documentElement, { [`data-${name}`]: value });
      try {
        if (value) localStorage.setItem(key, value);
        else localStorage.removeItem(key);
      } catch {
        // It then lasts as long as the page.
      }
    },
  };
}

/** Follows the system unless the user has chosen otherwise. */
function themeButton() {
  const theme = preference("theme");
  const label = "Switch between light and dark";

  function press() {
    const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
    const next = (theme.get() ?? system) === "dark" ? "light" : "dark";
    theme.set(next !== system && next);
  }

  return button({ class: "quiet", "aria-label": label, title: label }, press, icon("theme"));
}

function agesButton() {
  const ages = preference("ages");
  const label = "Show the age of each value";
  const node = button({ class: "quiet", "aria-label": label, title: label }, press, icon("clock"));
  const show = () => setAttributes(node, { "aria-pressed": String(Boolean(ages.get())) });

  function press() {
    ages.set(!ages.get() && "shown");
    show();
  }

  show();
  return node;
}

export class Frame {
  main = html("main");
  #link = html("a", { class: "connection", href: "#/connect", title: "Connection settings" });
  #state = html("span", { class: "badge" });
  #who = html("span", { class: "who" });
  #headline = html("strong");
  #detail = html("span");
  #alarm = html("div", { class: "alarm", role: "alert", hidden: true });
  /** @type {import("./action.js").Action[]} failures whose controls are no longer on the page */
  #offPage = [];
  #tray = listOf(
    html("div", { class: "tray", "aria-live": "polite" }),
    () => this.#offPage,
    ({ subject, node }) => compose(html("div", {}, html("strong", {}, subject?.name), node), []),
  );

  constructor() {
    const logo = html("img", { src: "icon.svg", alt: "", width: 26, height: 26 });
    const brand = html("a", { class: "brand", href: "#/" }, logo, "modbus-ipe");
    this.#link.hidden = true;
    this.#link.append(this.#who, this.#state);
    this.#alarm.append(this.#headline, " ", this.#detail);
    const bar = html("nav", {}, brand, this.#link, agesButton(), themeButton());
    const top = html("header", { class: "top" }, bar, this.#alarm, this.#tray.node);
    document.body.replaceChildren(top, this.main);
  }

  /**
   * Takes the page's content away, and says why. The next `update` ends the alarm.
   * @param {unknown} error what kept the page from being drawn
   */
  showFault(error) {
    this.main.replaceChildren();
    this.#alarm.hidden = false;
    setText(this.#headline, "The dashboard cannot draw this page.");
    setText(this.#detail, `Reload it, and report this if it stays: ${error}`);
  }

  /**
   * @param {Context} context
   * @param {import("../m2m/client.js").Client} client
   * @param {import("../plant/device.js").Device | undefined} device the one whose page is open
   */
  update({ plant, failures }, client, device) {
    const own = { lost: "lost", slow: "slow", well: "connected" }[
      plant.hosts.get("")?.state ?? "well"
    ];
    const link = /** @type {keyof LINKS} */ (plant.link === "connected" ? own : plant.link);
    this.#link.hidden = false;
    setText(this.#who, `${client.originator} on ${client.base}`);
    setText(this.#state, LINKS[link]);
    setAttributes(this.#state, { "data-state": link });

    const trouble = outage(plant, client, device);
    this.#alarm.hidden = !trouble;
    setText(this.#headline, trouble?.headline ?? "");
    setText(this.#detail, trouble?.detail ?? "");

    this.#offPage = [...failures].filter(({ node }) => !this.main.contains(node));
    this.#tray.update();
    for (const failure of failures) failure.update();

    const count = siteTroubles(plant).length;
    const warning = trouble?.brief ?? (count > 0 && counted(count, "problem"));
    const title = [warning && `⚠ ${warning}`, device?.title, "modbus-ipe"]
      .filter(Boolean)
      .join(" · ");
    if (document.title !== title) document.title = title;
  }
}
