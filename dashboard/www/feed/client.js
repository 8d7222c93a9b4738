// A tab's end of the feed.

import { since } from "../m2m/clock.js";
import { Feed } from "./feed.js";
import { NO_INTEREST, PROTOCOL, TICK } from "./messages.js";

const FEED_PATIENCE = 5 * TICK;

/** @typedef {import("./messages.js").Interest} Interest */
/** @typedef {import("./messages.js").Message} Message */

/** The page's policy lets a script be named only by way of Trusted Types. */
function workerUrl() {
  const url = new URL("worker.js", import.meta.url).href;
  const { trustedTypes } = /** @type {any} */ (globalThis);
  const policy = trustedTypes?.createPolicy("feed", { createScriptURL: () => url });
  return policy?.createScriptURL("") ?? url;
}

function ownFeed() {
  const { port1, port2 } = new MessageChannel();
  new Feed().attach(port1);
  return port2;
}

export class FeedClient {
  #interest = NO_INTEREST;
  /** @type {MessagePort | undefined} */
  #port;
  #heard = 0;
  #url = workerUrl();
  #shared = true;
  #target;
  #deliver;

  /**
   * @param {import("./messages.js").Target} target
   * @param {(report: import("./messages.js").Report) => void} deliver
   */
  constructor(target, deliver) {
    this.#target = target;
    this.#deliver = deliver;
  }

  open() {
    this.#connect();
    addEventListener("pagehide", () => this.#port?.postMessage("leaving"));
    // The browser may have ended the worker, or the feed given up on a tab that was frozen.
    setInterval(() => since(this.#heard) > FEED_PATIENCE && this.#connect(), TICK);
  }

  /** @param {Interest} interest */
  follow(interest) {
    if (JSON.stringify(interest) === JSON.stringify(this.#interest)) return;
    this.#interest = interest;
    this.#request();
  }

  #connect() {
    if (this.#shared) this.#port = this.#join();
    this.#port ??= ownFeed();
    this.#port.onmessage = ({ data }) => this.#receive(data);
    this.#heard = Date.now();
    this.#request();
  }

  /** @returns {MessagePort | undefined} nothing in a browser that gives us no shared worker */
  #join() {
    const name = JSON.stringify([PROTOCOL, this.#target]);
    if (this.#port) this.#port.onmessage = null;
    try {
      // Its extended lifetime lets it delete its subscriptions after the last tab has gone.
      const options = { type: /** @type {const} */ ("module"), name, extendedLifetime: true };
      const worker = new SharedWorker(this.#url, options);
      worker.addEventListener("error", () => {
        this.#shared = false;
        this.#port = undefined;
        this.#connect();
      });
      return worker.port;
    } catch {
      this.#shared = false;
      return undefined;
    }
  }

  #request() {
    this.#port?.postMessage({ target: this.#target, interest: this.#interest });
  }

  /** @param {Message} message */
  #receive(message) {
    this.#heard = Date.now();
    if (message.kind === "tick") this.#request();
    else if (message.kind === "crash") reportError(new Error(message.text));
    else this.#deliver(message);
  }
}
