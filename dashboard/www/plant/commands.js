// What the operator asks of a device. A command that fails throws a Failure, and is never repeated.

import { HTTP, RESULT, RequestError, TYPE, statusOf } from "../m2m/client.js";
import { formatTimestamp, sleep } from "../m2m/clock.js";
import { NOW, presentTime } from "./datetime.js";
import { Failure, bareFailure, failureBeforeSending, reportedFailure } from "./failure.js";

const EXPIRY = 10_000;
// How long to wait for the gateway to publish what a request has caused.
const WAIT_FOR = { error: 3000, reading: 10_000 };
// A slave may show a written value at first, and drop it a moment later.
const SHORTEST_VERIFICATION = 3000;
const CHECK_EVERY = 50;
const RETRIEVE_EVERY = 1000;
const READ_ACTION = "mb:read";
// By how much our idea of the CSE's time may be ahead.
const CLOCK_ERROR = 250;
// A slave's clock runs on between a write and its read-back.
const CLOCK_TOLERANCE = 20_000;
// After these the CSE is out of reach, so it is no use asking it for the gateway's error.
const UNEXPLAINED = [HTTP.noAnswer, HTTP.badGateway, HTTP.unavailable];

/** @typedef {import("./description.js").Point} Point */
/** @typedef {import("./description.js").Value} Value */
/** @typedef {import("./device.js").Device} Device */
/** @typedef {import("./module.js").Module} Module */

/**
 * Call this just before a request is sent. The function that it returns looks in faultDetection for
 * the error that the request has caused.
 * @param {Device} device
 * @param {string} prefix how the gateway's text for such an error begins
 */
function errorFinder({ fault, host, gateway }, prefix) {
  const known = new Set(fault.recent);
  // An earlier request's error may still be on its way to us.
  const sentAt = host.clock.now() - CLOCK_ERROR;
  return () => {
    const storedSince = fault.stored >= sentAt && gateway.lag === 0;
    const error = fault.recent.find((other) => !known.has(other) && other.text.startsWith(prefix));
    if (!error || !storedSince) return undefined;
    return { ...error, text: error.text.slice(prefix.length) };
  };
}

/**
 * The values that the module has where they are not those that were sent.
 * @param {Module} module
 * @param {[Point, Value][]} sent
 */
function differences(module, sent) {
  /** @type {Map<Point, Value>} */
  const others = new Map();
  for (const [point, value] of sent) {
    const held = module.value(point);
    const ticked = Math.abs(Date.parse(String(held)) - Date.parse(String(value))) < CLOCK_TOLERANCE;
    if (held !== undefined && held !== value && !(point.dateTime && ticked))
      others.set(point, held);
  }
  return others;
}

export class Commands {
  #client;
  #plant;
  #fetching = Promise.resolve();
  /** @type {WeakMap<Point, Map<Point, Value>>} the last write to each */
  #lastWrite = new WeakMap();

  /**
   * @param {import("../m2m/client.js").Client} client
   * @param {import("./plant.js").Plant} plant
   */
  constructor(client, plant) {
    this.#client = client;
    this.#plant = plant;
  }

  /**
   * Sets points of one module in one UPDATE.
   * @param {Module} module
   * @param {Map<Point, Value>} changes
   * @returns {Promise<Map<Point, Value>>} what was sent
   */
  async write(module, changes) {
    const sent = new Map(changes);
    for (const [point, value] of changes) {
      if (point.dateTime && value === NOW) sent.set(point, presentTime(point.dateTime));
      this.#lastWrite.set(point, sent);
    }
    const { device, address, generated } = module;
    const findError = errorFinder(device, `write to ${module.name} failed: `);
    module.accept(await this.#update(device, address, module.updateFor(sent), findError));
    if (!module.writesAreNotified) return sent;

    // Such a CSE answers before the slave is asked. The gateway then reads it back, or reports.
    const ended = () => findError() || module.generated > generated;
    const readBack = await this.#await(module, ended, WAIT_FOR.reading);
    // A read-back with other values suggests a failure, whose report may be slow to arrive.
    const kept = differences(module, [...sent]).size === 0;
    const patience = kept ? RETRIEVE_EVERY * 1.5 : WAIT_FOR.reading;
    const error = await this.#await(device.fault, findError, patience);
    if (error) throw reportedFailure(HTTP.serverError, error);
    if (!readBack) throw new Failure("The CSE took the value, but no reading followed.", "unknown");
    return sent;
  }

  /**
   * A slave may acknowledge a value and then keep another, as when it rounds or limits it.
   * @param {Module} module
   * @param {Map<Point, Value>} sent what it has just acknowledged
   * @returns {Promise<Map<Point, Value>>} what the read-back shows instead
   */
  async verify(module, sent) {
    const dgt = module.attributes?.dgt;
    for (const start = performance.now(); ; await sleep(CHECK_EVERY)) {
      const waited = performance.now() - start;
      const notOverwritten = [...sent].filter(([point]) => this.#lastWrite.get(point) === sent);
      const others = differences(module, notOverwritten);
      const verified = module.attributes?.dgt !== dgt && waited > SHORTEST_VERIFICATION;
      if (others.size > 0 || verified || waited > WAIT_FOR.reading) return others;
    }
  }

  /**
   * @param {Module} module
   * @returns {Promise<{cached: boolean}>} once the module has the values
   */
  async read(module) {
    const { device } = module;
    const sentAt = device.host.clock.now() - CLOCK_ERROR;
    const { lt = "", dgt } = module.attributes ?? {};
    const findError = errorFinder(device, `read of ${module.name} failed: `);
    await this.#update(device, `${module.address}/read`, { [READ_ACTION]: {} }, findError);
    // An answer from the cache may repeat the last reading, and then only its lt is new.
    const fresh = () => module.attributes?.dgt !== dgt;
    const arrived = () => fresh() || (dgt && module.attributes?.lt > lt);
    await this.#await(module, fresh, RETRIEVE_EVERY);
    if (!(await this.#await(module, arrived, WAIT_FOR.reading)))
      throw new Failure("The gateway has read them, but they have not reached the CSE.");
    return { cached: module.readAt < sentAt };
  }

  /**
   * @param {Device} device
   * @param {import("./device.js").CacheSettings} settings
   */
  async setCache(device, settings) {
    const content = { [device.type]: { dataCacheProperties: JSON.stringify(settings) } };
    const findError = errorFinder(device, "cache settings refused: ");
    device.accept(await this.#update(device, device.address, content, findError));
  }

  /**
   * Fills a module's charts from the CSE, unless that has been done for so long a span.
   * @param {Module} module
   * @param {number} span in milliseconds
   */
  fetchHistory(module, span) {
    const since = module.device.host.clock.now() - span - module.validity;
    if (!module.current || !module.hasHistory || module.historySince <= since + span / 10) return;
    module.historySince = since;
    const instances = { rcn: RESULT.childrenOnly, ty: TYPE.flexContainerInstance, lvl: 1 };
    const query = { ...instances, cra: formatTimestamp(since) };
    // One at a time, so that a write finds a connection free.
    this.#fetching = this.#fetching.then(async () => {
      // Without history, a chart still shows what arrives from now on.
      const children = await this.#client.retrieve(module.address, { query }).catch(statusOf);
      module.acceptHistory(
        Object.values(children ?? {})
          .filter(Array.isArray)
          .flat(),
      );
      this.#plant.onChange();
    });
  }

  /**
   * @param {Device} device
   * @param {string} address
   * @param {object} content
   * @param {ReturnType<errorFinder>} findError
   */
  async #update(device, address, content, findError) {
    const unsendable = failureBeforeSending(device);
    if (unsendable) throw unsendable;
    const isWrite = !(READ_ACTION in content);
    // The expiry is a point in time. A duration would count from the request's arrival, so a write
    // that the network had held up could still be carried out.
    const deadline = device.host.clock.now() + EXPIRY;
    try {
      return await this.#client.update(address, content, { expiry: formatTimestamp(deadline) });
    } catch (error) {
      if (!(error instanceof RequestError)) throw error;
      if (error.status === HTTP.forbidden && isWrite && (await this.#isDenied(device)))
        throw new Failure(`${this.#client.originator} is not allowed to write to this device.`);
      const patience = UNEXPLAINED.includes(error.status) ? 0 : WAIT_FOR.error;
      const reported = await this.#await(device.fault, findError, patience);
      if (reported) throw reportedFailure(error.status, reported);
      const failure = bareFailure(error);
      if (failure.effect === "unknown") failure.settledAt = deadline;
      throw failure;
    }
  }

  /**
   * A slave's refusal can have the same HTTP status as the originator's lack of privilege. An
   * update without attributes tells them apart, and writes nothing.
   * @param {Device} device
   */
  async #isDenied(device) {
    const answer = await this.#client.update(device.address, { [device.type]: {} }).catch(statusOf);
    if (answer === HTTP.forbidden) device.deniedAt = Date.now();
    return answer === HTTP.forbidden;
  }

  /**
   * Waits until `find` gives something, or for `patience` milliseconds. Meanwhile it retrieves the
   * resource now and then, since a notification may be slow or lost.
   * @template T
   * @param {import("./resource.js").Resource} resource
   * @param {() => T} find
   * @param {number} patience
   */
  async #await(resource, find, patience) {
    const start = performance.now();
    let retrieved = start;
    while (!find() && performance.now() - start < patience) {
      await sleep(CHECK_EVERY);
      if (performance.now() - retrieved < RETRIEVE_EVERY) continue;
      const answer = await this.#client.retrieve(resource.address).catch(statusOf);
      if (typeof answer === "object") resource.accept(answer);
      retrieved = performance.now();
    }
    return find();
  }
}
