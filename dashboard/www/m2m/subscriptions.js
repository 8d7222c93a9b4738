// Our subscriptions on one CSE. They expire unless renewed, so a browser that dies without a word
// leaves nothing for long.

import { HTTP, TYPE, randomId, statusOf } from "./client.js";
import { since } from "./clock.js";
import { unwrap } from "./json.js";

const LIFETIME = 180_000;
const RENEW_AFTER = 90_000;
const READ_AFTER = 30_000;
const EVENT = { update: 1, deletion: 2, newChild: 3 };
const ALL_ATTRIBUTES = 1;

/**
 * @typedef {object} Copy what we hold of a resource
 * @property {string} address
 * @property {boolean} subscribed whether it is being kept up to date; set here
 * @property {boolean} [isSpare]
 * @property {(attributes: any, type?: string) => void} accept
 * @property {() => void} vanish
 */

/**
 * @typedef {object} Subscription
 * @property {Copy} copy
 * @property {string} address
 * @property {string} id
 * @property {number} renewed
 * @property {number} heard when the resource was last read or notified
 * @property {string} modified the resource's latest lt by then
 */

/**
 * @param {Subscription} sub
 * @param {any} content the whole resource, whether it was read or notified
 */
function acceptContent(sub, content) {
  const attributes = unwrap(content);
  sub.heard = Date.now();
  if (attributes.lt > sub.modified) sub.modified = attributes.lt;
  sub.copy.accept(attributes, Object.keys(content)[0]);
  // At once, so that the answer to a first read cannot replace a notification that overtook it.
  sub.copy.subscribed = true;
}

export class Subscriptions {
  /** @type {Map<Copy, Subscription>} */
  #byCopy = new Map();
  /** @type {WeakMap<Copy, Copy>} */
  #spares = new WeakMap();
  #closed = false;
  #client;
  #clock;
  #target;

  /**
   * @param {import("./client.js").Client} client
   * @param {import("./clock.js").Clock} clock that of the CSE which holds the subscriptions
   * @param {string} target what that CSE calls our inbox
   */
  constructor(client, clock, target) {
    this.#client = client;
    this.#clock = clock;
    this.#target = target;
  }

  /**
   * Subscribes or renews as needed, and reads a resource of which nothing has been heard lately.
   * @param {Copy} copy
   */
  async keep(copy) {
    if (this.#closed) return;
    try {
      let sub = this.#byCopy.get(copy);
      if (sub && since(sub.renewed) > RENEW_AFTER && !(await this.#renew(sub)))
        sub = undefined;
      sub ??= await this.#subscribe(copy);
      if (!copy.subscribed || since(sub.heard) > READ_AFTER) await this.#read(sub);
    } catch (error) {
      void this.#cancel(copy);
      if (statusOf(error) !== HTTP.notFound) throw error;
      copy.vanish();
    }
    const spare = this.#spares.get(copy);
    if (spare && copy.subscribed) await this.keep(spare);
  }

  /** @param {Copy[]} wanted */
  async cancelAllBut(wanted) {
    const kept = new Set([...wanted, ...wanted.map((copy) => this.#spares.get(copy))]);
    for (const copy of [...this.#byCopy.keys()]) {
      if (!kept.has(copy)) await this.#cancel(copy);
    }
  }

  /** A CSE that restarts drops its subscriptions silently. One of them stands for all. */
  async verify() {
    const [sub] = this.#byCopy.values();
    if (sub && !(await this.#renew(sub))) await this.cancelAllBut([]);
  }

  /**
   * @param {import("./inbox.js").Notification} notification
   * @returns {boolean} whether it says that resources have come or gone
   */
  deliver({ sur, nev }) {
    const id = String(sur).split("/").pop();
    const sub = [...this.#byCopy.values()].find((candidate) => candidate.id === id);
    if (!sub || !nev) return false;
    const { copy } = sub;
    const attributes = unwrap(nev.rep);
    if (nev.net === EVENT.update) {
      if (attributes) acceptContent(sub, nev.rep);
      return false;
    }
    if (nev.net === EVENT.deletion) this.#forget(copy.address);
    if (nev.net === EVENT.newChild) this.#forget(`${copy.address}/${attributes?.rn}`);
    return true;
  }

  /** @returns {string[]} the subscriptions, for the caller to delete */
  close() {
    this.#closed = true;
    const subs = [...this.#byCopy.values()];
    this.#byCopy.clear();
    for (const { copy } of subs) copy.subscribed = false;
    return subs.map((sub) => sub.address);
  }

  /** @param {string} address a resource that was deleted or replaced, with all below it */
  #forget(address) {
    for (const copy of [...this.#byCopy.keys()]) {
      if (`${copy.address}/`.startsWith(`${address}/`)) void this.#cancel(copy);
    }
  }

  /** @param {Copy} copy */
  async #cancel(copy) {
    const sub = this.#byCopy.get(copy);
    if (!sub) return;
    this.#byCopy.delete(copy);
    copy.subscribed = false;
    await this.#client.discard(sub.address);
  }

  /** @param {Subscription} sub */
  async #read(sub) {
    const { copy, heard } = sub;
    const content = await this.#client.retrieveWrapped(copy.address);
    if (this.#byCopy.get(copy) !== sub) return;
    const attributes = unwrap(content);
    const missed = copy.subscribed && sub.heard === heard && attributes.lt > sub.modified;
    if (missed && !copy.isSpare) this.#changeCount(copy);
    acceptContent(sub, content);
  }

  /**
   * ACME's count of a resource's subscriptions drifts when they come and go during an update, and
   * while it is zero nobody is notified. One more or one fewer ends that.
   * @param {Copy} copy
   */
  #changeCount(copy) {
    if (this.#spares.delete(copy)) return;
    const { address } = copy;
    this.#spares.set(copy, { address, subscribed: false, isSpare: true, accept() {}, vanish() {} });
  }

  /**
   * ACME ends the creation of a subscription by storing the parent as it was at the start, which
   * undoes any update since. So the target, whose verification takes long, is named afterwards.
   * @param {Copy} copy
   */
  async #subscribe(copy) {
    const rn = `dashboard-${randomId()}`;
    const address = `${copy.address}/${rn}`;
    const sub = { copy, address, id: "", renewed: 0, heard: 0, modified: "" };
    const { originator } = this.#client;
    const attributes = {
      rn,
      nu: [this.#target.replace(/[^/]*$/, originator)],
      nct: ALL_ATTRIBUTES,
      enc: { net: Object.values(EVENT), chty: [TYPE.flexContainer] },
      ...(this.#clock.known && { et: this.#clock.timestampIn(LIFETIME) }),
    };
    // Entered first, so that closing now would delete it as well.
    this.#byCopy.set(copy, sub);
    const created = await this.#clock
      .learnFrom(
        this.#client.create(copy.address, TYPE.subscription, { "m2m:sub": attributes }),
      )
      .catch((error) => {
        if (this.#isAbsence(error)) this.#byCopy.delete(copy);
        throw error;
      });
    sub.id = created.ri;
    if (this.#byCopy.get(copy) === sub) await this.#renew(sub, { nu: [this.#target] });
    else await this.#client.discard(address);
    return sub;
  }

  /**
   * @param {Subscription} sub
   * @param {object} changes
   * @returns {Promise<boolean>} false if it has to be made anew
   */
  async #renew(sub, changes = {}) {
    const content = { "m2m:sub": { ...changes, et: this.#clock.timestampIn(LIFETIME) } };
    try {
      await this.#clock.learnFrom(this.#client.update(sub.address, content));
    } catch (error) {
      if (this.#isAbsence(error)) return false;
      throw error;
    }
    sub.renewed = Date.now();
    return true;
  }

  /** @param {unknown} error of a request that gave an expiry time */
  #isAbsence(error) {
    // A clock that has jumped gives times in the past, until it is learned again.
    if (statusOf(error) === HTTP.badRequest) this.#clock.known = false;
    return statusOf(error) === HTTP.notFound;
  }
}
