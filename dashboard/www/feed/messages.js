// What passes between a tab and the feed. A report is the whole state of its subject, so a tab that
// joins late needs only the last of each.

/** Part of the worker's name, so that tabs of two releases do not share one. */
export const PROTOCOL = 1;
export const TICK = 2000;
export const HEARTBEAT = "heartbeat.ipe";

/**
 * @typedef {object} Target
 * @property {string} cseUrl
 * @property {string} originator
 * @property {string[]} remotes the CSE-IDs of MN-CSEs behind the CSE
 */

/**
 * @typedef {object} Interest what a tab has on show
 * @property {string[]} resources the addresses of devices and their modules, the most urgent first
 * @property {string[]} controls those of the devices for which it would show controls
 * @property {string[]} denied those that have just denied it a write
 */

/** @type {Interest} */
export const NO_INTEREST = { resources: [], controls: [], denied: [] };

/** @typedef {{target: Target, interest: Interest} | "leaving"} Request */

/**
 * @typedef {object} LinkReport
 * @property {"link"} kind
 * @property {"connecting" | "connected" | "lost"} state
 * @property {string} problem
 */

/**
 * @typedef {object} HostReport of a CSE that holds devices
 * @property {"host"} kind
 * @property {string} id its CSE-ID; empty for the one that we talk to
 * @property {string} problem why its devices cannot be followed
 * @property {number} offset how far its clock is ahead of the browser's
 * @property {number} asked when we sent the last routine request that it answered
 */

/**
 * @typedef {object} DiscoveryReport
 * @property {"discovery"} kind
 * @property {string} id the host's
 * @property {string[]} devices
 */

/**
 * @typedef {object} ResourceReport
 * @property {"resource"} kind
 * @property {string} address
 * @property {string} type
 * @property {Record<string, any> | undefined} attributes undefined if there is no such resource
 * @property {boolean} subscribed whether a subscription keeps it up to date
 * @property {number} heard when it was last known to be so, by the browser's clock
 * @property {string} refusal why the CSE does not let us read it
 * @property {boolean | undefined} mayWrite for a device, once its gateway has said
 */

/** @typedef {LinkReport | HostReport | DiscoveryReport | ResourceReport} Report */
/** @typedef {Report | {kind: "tick"} | {kind: "crash", text: string}} Message */

/** @param {string} address */
export function parentOf(address) {
  return address.slice(0, address.lastIndexOf("/"));
}

/** The order in which devices are loaded and shown. */
export const byAddress = new Intl.Collator("en", { numeric: true }).compare;
