// Starts the dashboard, and shows the page that the address names.

import { FeedClient } from "./feed/client.js";
import { Client } from "./m2m/client.js";
import { Commands } from "./plant/commands.js";
import { Plant } from "./plant/plant.js";
import { cseUrl, currentSettings, needsConsent, problemsOf, remoteIds } from "./settings.js";
import { connectForm } from "./view/connect.js";
import { newContext, routeOf } from "./view/context.js";
import { backLink, devicePage } from "./view/device.js";
import { compose, html, setText } from "./view/dom.js";
import { Frame } from "./view/frame.js";
import { Overview } from "./view/overview.js";

const REDRAW_DELAY = 40;
// Redrawing takes no more than a part of the time, however much news there is.
const REDRAW_REST = 4;

/** @typedef {import("./settings.js").Settings} Settings */
/** @typedef {import("./view/context.js").Page} Page */

/**
 * @param {Plant} plant
 * @param {string} address
 * @returns {Page}
 */
function missingDevice(plant, address) {
  const text = html("h1", { class: "card empty", tabindex: -1 });
  const view = compose(html("div", {}, backLink(), text), [], () => {
    const device = plant.devices.get(address);
    const gone = !device && plant.complete;
    if (device?.refusal) setText(text, `The CSE does not let this page read ${address}.`);
    else setText(text, gone ? `The CSE shows no device at ${address}.` : "Looking for the device…");
  });
  return {
    ...view,
    shown: () => ({ devices: [plant.devices.get(address) ?? []].flat(), modules: [] }),
  };
}

class Dashboard {
  #plant = new Plant();
  #frame;
  #settings;
  #client;
  #feed;
  #context;
  /** @type {{view: Page, identity: string} | undefined} */
  #page;
  /** Whether the keyboard's focus is yet to be taken to where the address points. */
  #arriving = Boolean(routeOf(location.hash).path);
  #redrawDue = false;
  #redrawTook = 0;

  /**
   * @param {Frame} frame
   * @param {Settings} settings
   */
  constructor(frame, settings) {
    const { originator } = settings;
    const target = { cseUrl: cseUrl(settings), originator, remotes: remoteIds(settings) };
    this.#frame = frame;
    this.#settings = settings;
    this.#client = new Client(target.cseUrl, originator);
    this.#feed = new FeedClient(target, (report) => this.#plant.accept(report));
    const redraw = () => queueMicrotask(() => this.#redraw());
    this.#context = newContext(this.#plant, new Commands(this.#client, this.#plant), redraw);
  }

  start() {
    this.#plant.onChange = () => this.#redrawSoon();
    addEventListener("hashchange", () => {
      this.#arriving = true;
      scrollTo(0, 0);
      this.#redraw();
    });
    addEventListener("resize", this.#plant.onChange);
    document.addEventListener("visibilitychange", () => this.#redraw());
    // Ages go up, and values go stale, without any news.
    setInterval(this.#plant.onChange, 1000);
    this.#feed.open();
    this.#redraw();
  }

  #redrawSoon() {
    if (this.#redrawDue) return;
    this.#redrawDue = true;
    const redraw = () => {
      const start = performance.now();
      this.#redrawDue = false;
      this.#redraw();
      this.#redrawTook = performance.now() - start;
    };
    setTimeout(redraw, Math.min(Math.max(REDRAW_DELAY, this.#redrawTook * REDRAW_REST), 500));
  }

  #redraw() {
    try {
      this.#draw();
    } catch (error) {
      // Values that stood still would pass for live ones. The next redraw builds the page anew.
      this.#page = undefined;
      this.#frame.showFault(error);
      throw error;
    }
  }

  #draw() {
    const { address, path } = routeOf(location.hash);
    const found = this.#plant.devices.get(address);
    const device = found?.attributes && found;
    const identity = `${address || location.hash} ${device?.layoutId}`;
    if (this.#page?.identity !== identity) {
      const { main } = this.#frame;
      this.#arriving ||= main.contains(document.activeElement);
      this.#page = { view: this.#build(address, device), identity };
      main.replaceChildren(this.#page.view.node);
    }
    const { view } = this.#page;
    view.update();
    this.#frame.update(this.#context, this.#client, device);
    const { devices, modules } = view.shown?.() ?? { devices: [], modules: [] };
    this.#feed.follow(this.#plant.show(devices, modules));
    if (this.#arriving && (device || !address)) this.#arrive(path);
  }

  /** @param {string} path of the point that the address names, if any */
  #arrive(path) {
    const { main } = this.#frame;
    const row = main.querySelector(`[data-point="${CSS.escape(path)}"]`);
    this.#arriving = false;
    if (!(row instanceof HTMLElement))
      return main.querySelector("h1")?.focus({ preventScroll: true });
    row.tabIndex = -1;
    row.focus({ preventScroll: true });
    row.scrollIntoView({ block: "center" });
  }

  /**
   * @param {string} address
   * @param {import("./plant/device.js").Device | undefined} device
   * @returns {Page}
   */
  #build(address, device) {
    if (location.hash === "#/connect") return connectForm(this.#settings);
    if (device) return devicePage(device, this.#context);
    if (address) return missingDevice(this.#plant, address);
    return new Overview(this.#context, this.#settings.originator);
  }
}

function begin() {
  const frame = new Frame();
  const settings = currentSettings();
  const valid = Object.keys(problemsOf(settings)).length === 0;
  if (valid && (history.state?.confirmed || !needsConsent(settings)))
    new Dashboard(frame, settings).start();
  else frame.main.append(connectForm(settings).node);
}

begin();
