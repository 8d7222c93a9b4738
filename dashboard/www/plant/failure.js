// Why a command failed, from the CSE's status and the gateway's words in faultDetection. A page of
// another origin sees only the HTTP status, and ACME passes on none of the gateway's text.

import { HTTP } from "../m2m/client.js";
import { FAULT } from "./device.js";

/** @typedef {import("./device.js").DeviceError} DeviceError */

/**
 * @typedef {"none" | "refused" | "unknown"} Effect on the slave: nothing was sent to it, it turned
 *   a request down (perhaps after it took others), or it may have been written
 */

/** Its message is the cause, for the operator. */
export class Failure extends Error {
  /** Only a reading from this time on, by the CSE's clock, shows what the command has left. */
  settledAt = -Infinity;

  /**
   * @param {string} cause
   * @param {Effect} effect
   * @param {string} detail the gateway's or the CSE's own words
   */
  constructor(cause, effect = "none", detail = "") {
    super(cause);
    this.effect = effect;
    this.detail = detail;
  }
}

/**
 * @param {import("./device.js").Device} device
 * @returns {Failure | undefined} why no request should be sent
 */
export function failureBeforeSending({ host, gateway }) {
  if (host.state === "lost") return new Failure("The CSE is unreachable.");
  if (host.state === "slow") return new Failure("The CSE is not answering in time.");
  if (gateway.down) return new Failure("The gateway is down.");
  return undefined;
}

/**
 * @param {number} status
 * @param {string} text
 */
function gatewayCause(status, text) {
  if (/out of range/.test(text)) return "The value is out of range.";
  if (status === HTTP.timeout) return "The request reached the gateway too late.";
  if (status === HTTP.forbidden || status === HTTP.notAllowed) return "This write is not allowed.";
  return "The gateway refused the request.";
}

/**
 * @param {number} status
 * @param {string} text
 */
function busCause(status, text) {
  const exception = Number(/with exception (\d+)/.exec(text)?.[1]);
  if (/did not answer/.test(text) || exception === 10 || exception === 11)
    return "The slave did not answer.";
  if (exception === 1 || exception === 2) return "The slave does not allow this request.";
  if (exception === 3 && /refused the write/.test(text)) return "The slave refused the value.";
  if (exception === 4) return "The slave reported a failure.";
  if (exception === 5 || exception === 6) return "The slave is busy.";
  if (exception) return "The slave refused the request.";
  if (/out of range/.test(text)) return "The value is out of range.";
  if (status === HTTP.timeout || status === HTTP.notAcceptable) return "The bus was too busy.";
  if (/reply|spoke/.test(text)) return "The slave's answer was not valid.";
  if (status === HTTP.badRequest) return "The gateway refused the request.";
  return "The gateway cannot reach the slave.";
}

/**
 * @param {number} status
 * @param {DeviceError} error without the words that name the request
 */
export function reportedFailure(status, { code, text, time }) {
  if (code === FAULT.writeRefused || code === FAULT.badSettings)
    return new Failure(gatewayCause(status, text), "none", text);
  // Exception 04 says that the slave failed while it was carrying the request out.
  const unknown = /may or may not|refused the write .*with exception 04/.test(text);
  const detail = text.replace(/^the write may or may not have been carried out: /, "");
  const failure = new Failure(busCause(status, text), unknown ? "unknown" : "refused", detail);
  failure.settledAt = time;
  return failure;
}

/**
 * A failure that the gateway has not explained.
 * @param {import("../m2m/client.js").RequestError} error
 */
export function bareFailure({ status, message }) {
  switch (status) {
    case HTTP.noAnswer:
    case HTTP.badGateway:
    case HTTP.unavailable:
      return new Failure("The CSE is unreachable, or did not answer.", "unknown");
    case HTTP.notFound:
      return new Failure(
        "The CSE could not reach the gateway, or the gateway the slave.",
        "unknown",
      );
    case HTTP.timeout:
      return new Failure("No confirmation came in time.", "unknown");
    case HTTP.notAcceptable:
      return new Failure("The gateway cannot do this at present.", "refused");
    default:
      return new Failure(
        "The request failed, and the gateway has not said why.",
        "unknown",
        message,
      );
  }
}
