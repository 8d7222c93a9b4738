// Where our notifications arrive. An AE has only one polling channel, and two browsers would take
// each other's notifications from it, so each registers a short-lived AE of its own.

import { Client, HTTP, TYPE, isSilence, randomId, statusOf } from "./client.js";
import { Clock, since, sleep } from "./clock.js";

const LIFETIME = 60_000;
const POLL_WAIT = 8_000;
const ANSWER_WITHIN = 10_000;
const OPERATIONS = { notify: 16, all: 63 };

/** @typedef {{sur?: string, nev?: {net?: number, rep?: any}}} Notification */

/** @param {Client} client */
export function registerAe(client) {
  const ae = { rn: client.originator, api: "Nmodbus-ipe.dashboard", rr: false, srv: ["4"] };
  return client.create(client.base, TYPE.ae, { "m2m:ae": ae });
}

export class Inbox {
  clock = new Clock();
  /** False on a CSE that gives us no polling channel. */
  hasChannel = false;
  #client;
  #address;
  #answering = Promise.resolve();

  /** @param {Client} owner */
  constructor(owner) {
    this.id = `${owner.originator}-tab-${randomId()}`;
    this.#client = new Client(owner.cseUrl, this.id);
    this.#address = `${owner.base}/${this.id}`;
  }

  /** @param {string[]} remotes the other CSEs that may notify us */
  async open(remotes) {
    await this.clock.learnFrom(registerAe(this.#client));
    try {
      const channel = { rn: "channel", rqag: true };
      await this.#client.create(this.#address, TYPE.pollingChannel, { "m2m:pch": channel });
      this.hasChannel = true;
    } catch (error) {
      if (isSilence(error)) throw error;
    }
    if (this.hasChannel && remotes.length > 0) await this.#admit(remotes);
    // Last, since a child is created with no longer a life than its parent has then.
    await this.renew();
  }

  async renew() {
    const ae = { et: this.clock.timestampIn(LIFETIME) };
    await this.clock.learnFrom(this.#client.update(this.#address, { "m2m:ae": ae }));
  }

  /** @param {string[]} cseIds */
  async #admit(cseIds) {
    const own = { acor: [this.id], acop: OPERATIONS.all };
    const others = { acor: cseIds, acop: OPERATIONS.notify };
    const policy = await this.#client.create(this.#address, TYPE.policy, {
      "m2m:acp": { rn: "notifiers", pv: { acr: [own, others] }, pvs: { acr: [own] } },
    });
    await this.#client.update(this.#address, { "m2m:ae": { acpi: [policy.ri] } });
  }

  /**
   * Waits some seconds for notifications, hands them over and acknowledges them.
   * @param {(notification: Notification) => void} deliver
   * @param {AbortSignal} signal
   */
  async poll(deliver, signal) {
    if (!this.hasChannel) return void (await sleep(POLL_WAIT));
    const channel = `${this.#address}/channel/pcu`;
    const requests = await this.#take(channel, signal);
    const taken = Date.now();
    for (const request of requests) {
      const notification = request.pc?.["m2m:sgn"] ?? {};
      deliver(notification);
      const answer = async () => {
        if (!signal.aborted && since(taken) < ANSWER_WITHIN) await this.#answer(channel, request);
      };
      // A slow CSE would make each poll later than the last, if it had to wait for these.
      if (notification.vrq) await answer();
      else this.#answering = this.#answering.then(answer);
    }
  }

  /**
   * A failure does not matter: the CSE refuses the answer to a request that it has given up on.
   * @param {string} channel
   * @param {{rqi: string, fr: string}} request
   */
  async #answer(channel, { rqi, fr }) {
    const response = { rqi, rsc: 2000, rvi: "4", to: fr, fr: this.id };
    await this.#client.notify(channel, { "m2m:rsp": response }).catch(statusOf);
  }

  /**
   * @param {string} channel
   * @param {AbortSignal} signal
   * @returns {Promise<any[]>}
   */
  async #take(channel, signal) {
    const started = performance.now();
    try {
      // With "no-store", the browser would precede every poll with a CORS preflight.
      const options = { expiry: POLL_WAIT, signal, cache: /** @type {const} */ ("default") };
      const taken = await this.#client.retrieve(channel, options);
      return [taken ?? []].flat().map((request) => request["m2m:rqp"] ?? request);
    } catch (error) {
      // An early timeout is a proxy's way to say that the CSE is gone.
      const waited = performance.now() - started > POLL_WAIT / 2;
      if (statusOf(error) === HTTP.timeout && waited) return [];
      throw error;
    }
  }

  close() {
    return this.#client.discard(this.#address);
  }
}
