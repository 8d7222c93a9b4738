// Requests to a CSE over the HTTP binding.

import { parseJson, printJson, unwrap } from "./json.js";

export const TYPE = {
  policy: 1,
  ae: 2,
  pollingChannel: 15,
  subscription: 23,
  flexContainer: 28,
  flexContainerInstance: 58,
};

// A CSE need not show X-M2M-RSC to a page of another origin, and ACME does not.
export const HTTP = {
  noAnswer: 0,
  badRequest: 400,
  forbidden: 403,
  notFound: 404,
  notAllowed: 405,
  notAcceptable: 406,
  serverError: 500,
  badGateway: 502,
  unavailable: 503,
  timeout: 504,
};

export const RESULT = { withChildren: 4, childrenOnly: 8 };

const PATIENCE = 15_000;
// ACME takes seconds to search a large site.
const DISCOVERY_PATIENCE = 90_000;

/**
 * @typedef {object} Options
 * @property {Record<string, string | number>} [query]
 * @property {number | string} [expiry] after which the CSE must not act on the request: a
 *   timestamp, or milliseconds from when it arrives
 * @property {AbortSignal} [signal]
 * @property {number} [patience] how long to wait for the answer, in milliseconds
 * @property {boolean} [keepalive] whether the request outlives the page
 * @property {RequestCache} [cache]
 */

export class RequestError extends Error {
  /**
   * @param {number} status one of HTTP, or another HTTP status
   * @param {string} detail the CSE's own words, if any
   */
  constructor(status, detail = "") {
    super(status === HTTP.noAnswer ? "no answer" : detail || `HTTP status ${status}`);
    this.status = status;
  }
}

/**
 * Rethrows whatever is a fault of ours rather than a failed request.
 * @param {unknown} error
 */
export function statusOf(error) {
  if (error instanceof RequestError) return error.status;
  throw error;
}

/**
 * Whether the CSE, or one on the way to it, was not reached or did not answer.
 * @param {unknown} error
 */
export function isSilence(error) {
  return [HTTP.noAnswer, HTTP.badGateway, HTTP.unavailable, HTTP.timeout].includes(statusOf(error));
}

export function randomId() {
  const bytes = crypto.getRandomValues(new Uint8Array(6));
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

/** An address is CSE-relative, as in "cse-mn/x", or SP-relative, as in "/id-mn/cse-mn/x". */
export class Client {
  #root;

  /**
   * @param {string} cseUrl the URL of the CSEBase
   * @param {string} originator
   */
  constructor(cseUrl, originator) {
    const slash = cseUrl.lastIndexOf("/");
    this.#root = cseUrl.slice(0, slash);
    this.cseUrl = cseUrl;
    this.base = cseUrl.slice(slash + 1);
    this.originator = originator;
  }

  /**
   * @param {string} parent
   * @param {number} type
   * @param {object} content
   */
  async create(parent, type, content) {
    return unwrap(await this.#send("POST", parent, {}, content, type));
  }

  /**
   * @param {string} address
   * @param {Options} options
   */
  async retrieve(address, options = {}) {
    return unwrap(await this.retrieveWrapped(address, options));
  }

  /**
   * @param {string} address
   * @param {Options} options
   */
  retrieveWrapped(address, options = {}) {
    return this.#send("GET", address, { cache: "no-store", ...options });
  }

  /**
   * @param {string} address
   * @param {object} content
   * @param {Options} options
   */
  async update(address, content, options = {}) {
    return unwrap(await this.#send("PUT", address, options, content));
  }

  /**
   * @param {string} address
   * @param {object} content
   */
  async notify(address, content) {
    await this.#send("POST", address, {}, content);
  }

  /**
   * Deletes a resource that would expire anyway, so a failure does not matter.
   * @param {string} address
   */
  async discard(address) {
    await this.#send("DELETE", address, { keepalive: true }).catch(statusOf);
  }

  /**
   * @param {string} root
   * @param {Record<string, string | number>} filter
   * @returns {Promise<string[]>}
   */
  async discover(root, filter) {
    const query = { fu: 1, ...filter };
    const found = await this.retrieve(root, { query, patience: DISCOVERY_PATIENCE });
    return Array.isArray(found) ? found.map(String) : [];
  }

  /**
   * @param {string} address
   * @param {Options["query"]} query
   */
  #url(address, query = {}) {
    const path = address.split("/").map(encodeURIComponent).join("/");
    const url = new URL(`${this.#root}/${address.startsWith("/") ? "~" : ""}${path}`);
    for (const [key, value] of Object.entries(query)) url.searchParams.set(key, String(value));
    return url;
  }

  /**
   * @param {string} method
   * @param {string} address
   * @param {Options} options
   * @param {object} [content]
   * @param {number} [type]
   * @returns {Promise<any>}
   */
  async #send(method, address, options, content, type) {
    const headers = new Headers({
      Accept: "application/json",
      "X-M2M-Origin": this.originator,
      "X-M2M-RI": randomId(),
      "X-M2M-RVI": "4",
    });
    if (content) headers.set("Content-Type", `application/json${type ? `;ty=${type}` : ""}`);
    if (options.expiry) headers.set("X-M2M-RET", String(options.expiry));
    const { cache, keepalive } = options;
    const request = { method, headers, cache, keepalive, body: content && printJson(content) };

    const reply = await exchange(this.#url(address, options.query), request, options);
    const body = parseJson(reply.text);
    if (!reply.ok) throw new RequestError(reply.status, String(body?.["m2m:dbg"] ?? ""));
    // A proxy's login page, for one, must not pass for a confirmed write.
    if (body === undefined && (method === "GET" || method === "PUT" || type))
      throw new RequestError(reply.status, "the answer is not from a oneM2M CSE");
    return body;
  }
}

/**
 * @param {URL} url
 * @param {RequestInit} request
 * @param {Options} options
 */
async function exchange(url, request, { signal, patience = PATIENCE }) {
  const controller = new AbortController();
  const abort = () => controller.abort();
  const timer = setTimeout(abort, patience);
  signal?.addEventListener("abort", abort);
  try {
    const response = await fetch(url, { ...request, signal: controller.signal });
    return { ok: response.ok, status: response.status, text: await response.text() };
  } catch {
    throw new RequestError(HTTP.noAnswer);
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener("abort", abort);
  }
}
