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
 * @typedef {object} Mirror our copy of a resource
 * @property {string} address
 * @property {boolean} watched whether it is being kept up to date; set here
 * @property {boolean} [isSpare]
 * @property {(attributes: any, type?: string) => void} accept
 * @property {() => void} vanish
 */

/**
 * @typedef {object} Lease a subscription
 * @property {Mirror} mirror
 * @property {string} address
 * @property {string} id
 * @property {number} renewed
 * @property {number} heard when the resource was last read or notified
 * @property {string} modified the resource's latest lt by then
 */

/**
 * @param {Lease} lease
 * @param {any} content the whole resource, whether it was read or notified
 */
function hear(lease, content) {
  const attributes = unwrap(content);
  lease.heard = Date.now();
  if (attributes.lt > lease.modified) lease.modified = attributes.lt;
  lease.mirror.accept(attributes, Object.keys(content)[0]);
  // At once, so that the answer to a first read cannot replace a notification that overtook it.
  lease.mirror.watched = true;
}

export class Subscriptions {
  /** @type {Map<Mirror, Lease>} */
  #leases = new Map();
  /** @type {WeakMap<Mirror, Mirror>} */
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
   * @param {Mirror} mirror
   */
  async keep(mirror) {
    if (this.#closed) return;
    try {
      let lease = this.#leases.get(mirror);
      if (lease && since(lease.renewed) > RENEW_AFTER && !(await this.#renew(lease)))
        lease = undefined;
      lease ??= await this.#subscribe(mirror);
      if (!mirror.watched || since(lease.heard) > READ_AFTER) await this.#read(lease);
    } catch (error) {
      void this.#cancel(mirror);
      if (statusOf(error) !== HTTP.notFound) throw error;
      mirror.vanish();
    }
    const spare = this.#spares.get(mirror);
    if (spare && mirror.watched) await this.keep(spare);
  }

  /** @param {Mirror[]} wanted */
  async cancelAllBut(wanted) {
    const kept = new Set([...wanted, ...wanted.map((mirror) => this.#spares.get(mirror))]);
    for (const mirror of [...this.#leases.keys()]) {
      if (!kept.has(mirror)) await this.#cancel(mirror);
    }
  }

  /** A CSE that restarts drops its subscriptions silently. One of them stands for all. */
  async verify() {
    const [lease] = this.#leases.values();
    if (lease && !(await this.#renew(lease))) await this.cancelAllBut([]);
  }

  /**
   * @param {import("./inbox.js").Notification} notification
   * @returns {boolean} whether it says that resources have come or gone
   */
  deliver({ sur, nev }) {
    const id = String(sur).split("/").pop();
    const lease = [...this.#leases.values()].find((candidate) => candidate.id === id);
    if (!lease || !nev) return false;
    const { mirror } = lease;
    const attributes = unwrap(nev.rep);
    if (nev.net === EVENT.update) {
      if (attributes) hear(lease, nev.rep);
      return false;
    }
    if (nev.net === EVENT.deletion) this.#forget(mirror.address);
    if (nev.net === EVENT.newChild) this.#forget(`${mirror.address}/${attributes?.rn}`);
    return true;
  }

  /** @returns {string[]} the subscriptions, for the caller to delete */
  close() {
    this.#closed = true;
    const leases = [...this.#leases.values()];
    this.#leases.clear();
    for (const { mirror } of leases) mirror.watched = false;
    return leases.map((lease) => lease.address);
  }

  /** @param {string} address a resource that was deleted or replaced, with all below it */
  #forget(address) {
    for (const mirror of [...this.#leases.keys()]) {
      if (`${mirror.address}/`.startsWith(`${address}/`)) void this.#cancel(mirror);
    }
  }

  /** @param {Mirror} mirror */
  async #cancel(mirror) {
    const lease = this.#leases.get(mirror);
    if (!lease) return;
    this.#leases.delete(mirror);
    mirror.watched = false;
    await this.#client.discard(lease.address);
  }

  /** @param {Lease} lease */
  async #read(lease) {
    const { mirror, heard } = lease;
    const content = await this.#client.retrieveWrapped(mirror.address);
    if (this.#leases.get(mirror) !== lease) return;
    const attributes = unwrap(content);
    const missed = mirror.watched && lease.heard === heard && attributes.lt > lease.modified;
    if (missed && !mirror.isSpare) this.#changeCount(mirror);
    hear(lease, content);
  }

  /**
   * ACME's count of a resource's subscriptions drifts when they come and go during an update, and
   * while it is zero nobody is notified. One more or one fewer ends that.
   * @param {Mirror} mirror
   */
  #changeCount(mirror) {
    if (this.#spares.delete(mirror)) return;
    const { address } = mirror;
    this.#spares.set(mirror, { address, watched: false, isSpare: true, accept() {}, vanish() {} });
  }

  /**
   * ACME ends the creation of a subscription by storing the parent as it was at the start, which
   * undoes any update since. So the target, whose verification takes long, is named afterwards.
   * @param {Mirror} mirror
   */
  async #subscribe(mirror) {
    const rn = `dashboard-${randomId()}`;
    const address = `${mirror.address}/${rn}`;
    const lease = { mirror, address, id: "", renewed: 0, heard: 0, modified: "" };
    const { originator } = this.#client;
    const subscription = {
      rn,
      nu: [this.#target.replace(/[^/]*$/, originator)],
      nct: ALL_ATTRIBUTES,
      enc: { net: Object.values(EVENT), chty: [TYPE.flexContainer] },
      ...(this.#clock.known && { et: this.#clock.timestampIn(LIFETIME) }),
    };
    // Entered first, so that closing now would delete it as well.
    this.#leases.set(mirror, lease);
    const created = await this.#clock
      .learnFrom(
        this.#client.create(mirror.address, TYPE.subscription, { "m2m:sub": subscription }),
      )
      .catch((error) => {
        if (this.#isAbsence(error)) this.#leases.delete(mirror);
        throw error;
      });
    lease.id = created.ri;
    if (this.#leases.get(mirror) === lease) await this.#renew(lease, { nu: [this.#target] });
    else await this.#client.discard(address);
    return lease;
  }

  /**
   * @param {Lease} lease
   * @param {object} changes
   * @returns {Promise<boolean>} false if it has to be made anew
   */
  async #renew(lease, changes = {}) {
    const content = { "m2m:sub": { ...changes, et: this.#clock.timestampIn(LIFETIME) } };
    try {
      await this.#clock.learnFrom(this.#client.update(lease.address, content));
    } catch (error) {
      if (this.#isAbsence(error)) return false;
      throw error;
    }
    lease.renewed = Date.now();
    return true;
  }

  /** @param {unknown} error of a request that gave an expiry time */
  #isAbsence(error) {
    // A clock that has jumped gives times in the past, until it is learned again.
    if (statusOf(error) === HTTP.badRequest) this.#clock.known = false;
    return statusOf(error) === HTTP.notFound;
  }
}
