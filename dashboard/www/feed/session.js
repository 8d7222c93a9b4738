// The connection to the CSE: registers, listens, and starts over whenever that fails.

import { Client, HTTP, statusOf } from "../m2m/client.js";
import { since, sleep } from "../m2m/clock.js";
import { Inbox, registerAe } from "../m2m/inbox.js";
import { Follower } from "./follower.js";
import { NO_INTEREST } from "./messages.js";

const RENEW_EVERY = 10_000;
const FIRST_RETRY = 500;
const SLOWEST_RETRY = 5000;

/** @typedef {import("./messages.js").Interest} Interest */
/** @typedef {(report: import("./messages.js").Report) => void} Reporter */

/** Lasts from registration until the first failure. */
class Session {
  /** @type {Map<string, Follower>} by CSE-ID */
  #followers = new Map();
  /** @type {string[]} */
  #leftovers = [];
  #ended = new AbortController();
  #cseId = "";
  #client;
  #inbox;

  /** @param {Client} client */
  constructor(client) {
    this.#client = client;
    this.#inbox = new Inbox(client);
  }

  /**
   * Only a registered AE may read the CSEBase, and on tinyIoT not even that.
   * @param {boolean} needsId whether we must learn the CSE-ID, to be notified by other CSEs
   */
  async register(needsId) {
    const client = this.#client;
    const base = await client.retrieve(client.base).catch(async (error) => {
      if (statusOf(error) !== HTTP.forbidden) throw error;
      // Another browser may be quicker. If the originator is refused, so will the inbox be.
      await registerAe(client).catch(statusOf);
      return needsId ? client.retrieve(client.base) : undefined;
    });
    this.#cseId = String(base?.csi);
  }

  /**
   * @param {string[]} named the CSE-IDs of MN-CSEs behind the CSE
   * @param {Reporter} report
   */
  async open(named, report) {
    const inbox = this.#inbox;
    const remotes = new Set(named.filter((id) => id !== this.#cseId));
    await inbox.open([...remotes]);
    const hosts = [...remotes].map((id) => ({ id, target: `${this.#cseId}/${inbox.id}` }));
    for (const host of [{ id: "", target: inbox.id }, ...hosts])
      this.#followers.set(host.id, new Follower(this.#client, inbox, host, report));
  }

  async listen() {
    const { signal } = this.#ended;
    let renewed = Date.now();
    while (!signal.aborted) {
      await this.#inbox.poll((notification) => this.#deliver(notification), signal);
      if (since(renewed) < RENEW_EVERY || signal.aborted) continue;
      renewed = Date.now();
      await this.#inbox.renew();
    }
  }

  /** @param {Interest} interest */
  follow(interest) {
    for (const follower of this.#followers.values()) follower.follow(interest);
  }

  /** Deletes what we have on the CSE. It may be repeated once the CSE answers again. */
  close() {
    this.#ended.abort();
    for (const follower of this.#followers.values()) this.#leftovers.push(...follower.close());
    void this.#inbox.close();
    for (const address of this.#leftovers) void this.#client.discard(address);
  }

  /** @param {import("../m2m/inbox.js").Notification} notification */
  #deliver(notification) {
    const cseId = `/${String(notification.sur).split("/")[1]}`;
    (this.#followers.get(cseId) ?? this.#followers.get(""))?.deliver(notification);
  }
}

/**
 * @param {unknown} error
 * @param {Client} client
 * @param {boolean} reachedBefore
 */
function explain(error, client, reachedBefore) {
  const detail = error instanceof Error ? error.message : String(error);
  switch (/** @type {{status?: number}} */ (error).status) {
    case HTTP.noAnswer:
      if (reachedBefore) return "It does not answer.";
      return "It does not answer, or does not allow requests from this page (CORS).";
    case HTTP.forbidden:
      return `It does not accept the originator ${client.originator}: ${detail}.`;
    default:
      return `It answered: ${detail}.`;
  }
}

export class Connection {
  /** @type {Session | undefined} */
  #session;
  #interest = NO_INTEREST;
  #closed = false;
  #client;
  #remotes;
  #report;

  /**
   * @param {import("./messages.js").Target} target
   * @param {Reporter} report
   */
  constructor({ cseUrl, originator, remotes }, report) {
    this.#client = new Client(cseUrl, originator);
    this.#remotes = remotes;
    /** @type {Reporter} */
    this.#report = (news) => (this.#closed ? undefined : report(news));
  }

  /** Returns only after `close`. */
  async run() {
    for (let pause = FIRST_RETRY; !this.#closed; pause = Math.min(pause * 2, SLOWEST_RETRY)) {
      const session = new Session(this.#client);
      let problem = "";
      try {
        await session.register(this.#remotes.length > 0);
        this.#session?.close();
        this.#session = session;
        await session.open(this.#remotes, this.#report);
        session.follow(this.#interest);
        this.#report({ kind: "link", state: "connected", problem });
        pause = FIRST_RETRY;
        if (!this.#closed) await session.listen();
      } catch (error) {
        problem = explain(error, this.#client, Boolean(this.#session));
      }
      this.#report({ kind: "link", state: "lost", problem });
      if (this.#session === session) session.close();
      await sleep(pause);
    }
  }

  /** @param {Interest} interest */
  follow(interest) {
    this.#interest = interest;
    this.#session?.follow(interest);
  }

  close() {
    this.#closed = true;
    this.#session?.close();
  }
}
