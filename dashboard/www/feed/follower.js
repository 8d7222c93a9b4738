// Finds the devices on one CSE and keeps our copies of them up to date. What is on show is
// subscribed to, and read again and again until that works. The rest is read now and then.

import { HTTP, RESULT, TYPE, isSilence, statusOf } from "../m2m/client.js";
import { Clock, since } from "../m2m/clock.js";
import { unwrap } from "../m2m/json.js";
import { splitChildren } from "../m2m/resource.js";
import { Subscriptions } from "../m2m/subscriptions.js";
import { Copy } from "./copy.js";
import { HEARTBEAT, NO_INTEREST, TICK, byAddress, parentOf } from "./messages.js";
import { Routine } from "./routine.js";

const DEVICES = { lbl: "sdt:device", ty: TYPE.flexContainer, lvl: 2 };
const WITH_MODULES = { rcn: RESULT.withChildren, ty: TYPE.flexContainer, lvl: 1 };

const DISCOVER_EVERY = 10_000;
const READ_SHOWN_EVERY = 2000;
const READ_OTHERS_EVERY = 30_000;
const KEEP_EVERY = 5000;
const ASK_EVERY = { inDoubt: 5000, otherwise: 300_000 };
// So that going to another page and back makes and deletes no subscriptions.
const LINGER = 30_000;
// What nobody waits for is followed by a rest so many times its length, to spare a small CSE.
const REST = 30;

/** @typedef {import("./messages.js").Interest} Interest */

/** There is one for each host, so that a slow host holds up no other. */
export class Follower {
  /** @type {Map<string, Copy>} by address */
  #copies = new Map();
  /** @type {Copy[]} */
  #devices = [];
  #interest = NO_INTEREST;
  #discovery = { at: 0, rest: 0 };
  #others = { at: 0, rest: 0 };
  #problems = { reading: "", checking: "" };
  #asked = Date.now();
  #closed = false;
  #clock;
  #checking = new Routine(() => this.#checkGateways(), TICK);
  #reading = new Routine(() => this.#readNext(), TICK / 2);
  #subscribing = new Routine(() => this.#subscribeNext(), TICK);
  #client;
  #inbox;
  #id;
  #report;
  #subscriptions;

  /**
   * @param {import("../m2m/client.js").Client} client
   * @param {import("../m2m/inbox.js").Inbox} inbox
   * @param {{id: string, target: string}} host its CSE-ID unless it is the client's own CSE, and
   *   what it calls our inbox
   * @param {(report: import("./messages.js").Report) => void} report
   */
  constructor(client, inbox, { id, target }, report) {
    this.#client = client;
    this.#inbox = inbox;
    this.#id = id;
    this.#report = (/** @type {import("./messages.js").Report} */ news) => {
      if (!this.#closed) report(news);
    };
    this.#clock = id ? new Clock() : inbox.clock;
    this.#subscriptions = new Subscriptions(client, this.#clock, target);
    for (const routine of this.#routines) void routine.run();
  }

  /** @param {Interest} interest that of all tabs, on all hosts */
  follow(interest) {
    this.#interest = interest;
    this.#reading.wake();
    this.#subscribing.wake();
  }

  /** @param {import("../m2m/inbox.js").Notification} notification */
  deliver(notification) {
    if (!this.#subscriptions.deliver(notification)) return;
    this.#discovery.at = 0;
    this.follow(this.#interest);
  }

  /** @returns {string[]} the subscriptions, for the caller to delete */
  close() {
    for (const routine of this.#routines) routine.stop();
    const subscriptions = this.#subscriptions.close();
    this.#closed = true;
    return subscriptions;
  }

  get #routines() {
    return [this.#checking, this.#reading, this.#subscribing];
  }

  /** @param {string} address */
  #copy(address) {
    const copy = this.#copies.get(address) ?? new Copy(address, this.#report);
    this.#copies.set(address, copy);
    return copy;
  }

  /** What is on show of this host's devices. */
  #wanted() {
    const devices = new Map(this.#devices.map((device) => [device.address, device]));
    return this.#interest.resources.flatMap((address) => {
      const device = devices.get(address) ?? devices.get(parentOf(address));
      return device ? [{ device, copy: this.#copy(address) }] : [];
    });
  }

  /**
   * @param {"reading" | "checking"} routine
   * @param {unknown} [error] how its last step failed
   */
  #reportHost(routine, error) {
    const silent = error && (isSilence(error) || statusOf(error) === HTTP.notFound);
    const detail = error instanceof Error ? error.message : "";
    this.#problems[routine] = silent ? "it does not answer" : detail;
    const problem = this.#problems.reading || this.#problems.checking;
    const { offset } = this.#clock.known ? this.#clock : this.#inbox.clock;
    this.#report({ kind: "host", id: this.#id, problem, offset, asked: this.#asked });
  }

  /**
   * The heartbeats are read rather than subscribed to: only an answer that shows an old beat tells
   * a silent gateway from a silent CSE.
   */
  async #checkGateways() {
    const asked = Date.now();
    try {
      await Promise.all(this.#heartbeats().map((copy) => this.#readHeartbeat(copy)));
      this.#asked = asked;
      this.#reportHost("checking");
    } catch (error) {
      this.#reportHost("checking", error);
    }
    return false;
  }

  #heartbeats() {
    const gateways = new Set(this.#devices.map(({ address }) => parentOf(address)));
    return [...gateways].map((gateway) => this.#copy(`${gateway}/${HEARTBEAT}`));
  }

  /** @param {Copy} copy */
  async #readHeartbeat(copy) {
    const asked = Date.now();
    try {
      copy.accept(await this.#client.retrieve(copy.address), "m2m:cnt", asked);
    } catch (error) {
      if (isSilence(error)) throw error;
      // Through an IN-CSE, "not found" can also mean that the host is gone.
      if (copy.state.attributes) await this.#findDevices();
      copy.vanish();
    }
  }

  async #readNext() {
    try {
      const lost = Boolean(this.#problems.reading);
      const discovering = lost || since(this.#discovery.at) > this.#discovery.rest;
      const device = discovering ? undefined : this.#nextToRead();
      if (discovering) await this.#findDevices();
      else if (device) await this.#readDevice(device);
      else return false;
      if (discovering) this.#reportHost("reading");
      return true;
    } catch (error) {
      this.#reportHost("reading", error);
      return false;
    }
  }

  async #findDevices() {
    const started = Date.now();
    const root = this.#id ? `${this.#id}/-` : this.#client.base;
    const devices = (await this.#client.discover(root, DEVICES)).sort(byAddress);
    this.#discovery = { at: Date.now(), rest: Math.max(since(started) * REST, DISCOVER_EVERY) };
    this.#devices = devices.map((address) => this.#copy(address));
    this.#report({ kind: "discovery", id: this.#id, devices });
    // Before their devices, whose values would otherwise look live until then.
    for (const copy of this.#heartbeats()) if (!copy.state.heard) await this.#readHeartbeat(copy);
    await this.#subscriptions.verify();
  }

  #nextToRead() {
    /** @param {Copy[]} devices */
    const oldest = (devices) => devices.sort((a, b) => a.readAt - b.readAt).at(0);
    const unsubscribed = this.#wanted().filter(({ copy }) => !copy.subscribed);
    const shown = oldest(unsubscribed.map(({ device }) => device));
    const other = oldest([...this.#devices]);
    if (shown?.readAt === 0) return shown;
    // In turns, so that on a slow CSE neither kind waits for ever.
    const othersTurn = other?.readAt === 0 && this.#others.at < (shown?.readAt ?? 0);
    if (shown && since(shown.readAt) > READ_SHOWN_EVERY && !othersTurn) return shown;
    if (!other || other.readAt === 0) return other;
    const rested = since(this.#others.at) > this.#others.rest;
    return rested && since(other.readAt) > READ_OTHERS_EVERY ? other : undefined;
  }

  /** @param {Copy} device */
  async #readDevice(device) {
    const started = Date.now();
    try {
      const content = await this.#client.retrieveWrapped(device.address, { query: WITH_MODULES });
      await this.#acceptDevice(device, content);
    } catch (error) {
      if (isSilence(error)) throw error;
      if (statusOf(error) !== HTTP.notFound)
        device.change({ refusal: /** @type {Error} */ (error).message });
      else await this.#findDevices();
    }
    device.readAt = Date.now();
    if (!this.#interest.resources.includes(device.address))
      this.#others = { at: Date.now(), rest: since(started) * REST };
    this.#subscribing.wake();
  }

  /**
   * @param {Copy} device
   * @param {object} content the device with its modules
   */
  async #acceptDevice(device, content) {
    const { own, children } = splitChildren(unwrap(content));
    const found = new Map(
      children.map((child) => [this.#copy(`${device.address}/${child.attributes?.rn}`), child]),
    );
    found.set(device, { type: Object.keys(content)[0], attributes: own });
    for (const [copy, { type, attributes }] of found) {
      if (!copy.subscribed) copy.accept(attributes, type);
    }
    // tinyIoT does not give a flexContainer's children with it.
    for (const { device: owner, copy } of this.#wanted()) {
      if (owner === device && !found.has(copy) && !copy.subscribed) await this.#readAlone(copy);
    }
  }

  /** @param {Copy} copy */
  async #readAlone(copy) {
    try {
      const content = await this.#client.retrieveWrapped(copy.address);
      copy.accept(unwrap(content), Object.keys(content)[0]);
    } catch (error) {
      if (isSilence(error)) throw error;
      copy.vanish();
    }
  }

  async #subscribeNext() {
    const asked = await this.#askNext();
    if (!this.#inbox.hasChannel) return asked;
    const wanted = this.#wanted().map(({ copy }) => copy);
    for (const copy of wanted) copy.wantedAt = Date.now();
    const due = wanted.filter(
      ({ state, keptAt }) => state.attributes && since(keptAt) > KEEP_EVERY,
    );
    const [next] = due.sort((a, b) => a.keptAt - b.keptAt);
    if (next) {
      // After a failure it is read instead, which finds the cause if there is one to tell.
      await this.#subscriptions.keep(next).catch(statusOf);
      next.keptAt = Date.now();
      return true;
    }
    const recent = [...this.#copies.values()].filter(({ wantedAt }) => since(wantedAt) < LINGER);
    await this.#subscriptions.cancelAllBut(recent);
    return asked;
  }

  /** An update without attributes writes nothing, and is refused to whoever may not write. */
  async #askNext() {
    const device = this.#devices.find(({ address, state, askedAt }) => {
      const inDoubt = state.mayWrite === undefined || this.#interest.denied.includes(address);
      const every = inDoubt ? ASK_EVERY.inDoubt : ASK_EVERY.otherwise;
      return state.type && since(askedAt) > every && this.#interest.controls.includes(address);
    });
    if (!device) return false;
    try {
      await this.#client.update(device.address, { [device.state.type]: {} });
      device.change({ mayWrite: true });
    } catch (error) {
      if (statusOf(error) === HTTP.forbidden) device.change({ mayWrite: false });
    }
    device.askedAt = Date.now();
    return true;
  }
}
