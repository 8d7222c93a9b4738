// What a tab knows of the site, from the feed's reports. No I/O.

import { byAddress, parentOf } from "../feed/messages.js";
import { since } from "../m2m/clock.js";
import { Device } from "./device.js";
import { Gateway, Host } from "./gateway.js";

// For how long a denied write makes the feed ask again whether we may write.
const RECHECK_ACCESS_FOR = 20_000;

/** @typedef {import("./module.js").Module} Module */
/** @typedef {import("./resource.js").Resource} Resource */

export class Plant {
  /** @type {Map<string, Host>} by CSE-ID */
  hosts = new Map();
  /** @type {Map<string, Gateway>} by the address of its AE */
  gateways = new Map();
  /** @type {Map<string, Device>} by address, and in that order */
  devices = new Map();
  /** @type {"connecting" | "connected" | "lost"} */
  link = "connecting";
  /** Why the link is lost. */
  problem = "";
  /** Called after anything in here has changed. */
  onChange = () => {};
  /**
   * The last report on each address. One can arrive before we have made the object that it is for.
   * @type {Map<string, import("../feed/messages.js").ResourceReport>}
   */
  #reports = new Map();
  /** @type {Set<Module>} */
  #shown = new Set();

  /** @param {import("../feed/messages.js").Report} report */
  accept(report) {
    if (report.kind === "link") {
      this.link = report.state;
      this.problem = report.problem;
    } else if (report.kind === "host") {
      const host = this.#host(report.id);
      host.problem = report.problem;
      host.asked = report.asked;
      host.clock.offset = report.offset;
    } else if (report.kind === "discovery") {
      this.#setDevices(this.#host(report.id), report.devices);
    } else {
      this.#reports.set(report.address, report);
      this.#route(report.address);
    }
    this.onChange();
  }

  /** Whether the devices of each host that answers have been listed. */
  get discovered() {
    const hosts = [...this.hosts.values()];
    return hosts.length > 0 && hosts.every((host) => host.discovered || host.problem);
  }

  /** Whether a device that is not listed is known not to exist. */
  get complete() {
    return this.discovered && [...this.hosts.values()].every(({ state }) => state === "well");
  }

  /**
   * Notes what the page shows now, and gives what to ask of the feed for it. Only that is
   * subscribed to, which spares a small CSE.
   * @param {Device[]} devices
   * @param {Module[]} modules
   * @returns {import("../feed/messages.js").Interest}
   */
  show(devices, modules) {
    const shown = new Set(modules);
    for (const module of this.#shown) module.onShow = shown.has(module);
    for (const module of modules.filter(({ onShow }) => !onShow)) {
      module.onShow = true;
      if (module.current && !module.subscribed) module.record();
    }
    this.#shown = shown;
    const addresses = (/** @type {Resource[]} */ list) => list.map(({ address }) => address);
    const denied = devices.filter(({ mayWrite, deniedAt }) => mayWrite && since(deniedAt) < RECHECK_ACCESS_FOR);
    return {
      resources: addresses([...devices.map(({ fault }) => fault), ...shown, ...devices]),
      controls: addresses(devices.filter(({ reachable }) => reachable)),
      denied: addresses(denied),
    };
  }

  /** @param {string} id */
  #host(id) {
    const host = this.hosts.get(id) ?? new Host(this, id);
    this.hosts.set(id, host);
    return host;
  }

  /**
   * @param {Host} host
   * @param {string[]} addresses all that it has
   */
  #setDevices(host, addresses) {
    const devices = [...this.devices.values()].filter((device) => device.host !== host);
    const added = addresses.filter((address) => !this.devices.has(address));
    for (const address of addresses) {
      const parent = parentOf(address);
      const gateway = this.gateways.get(parent) ?? new Gateway(host, parent);
      if (!this.gateways.has(parent)) this.#catchUp(gateway);
      this.gateways.set(parent, gateway);
      devices.push(this.devices.get(address) ?? new Device(gateway, address));
    }
    devices.sort((a, b) => byAddress(a.address, b.address));
    this.devices = new Map(devices.map((device) => [device.address, device]));
    this.gateways = new Map(devices.map(({ address, gateway }) => [parentOf(address), gateway]));
    for (const address of added) this.#route(address);
    host.discovered = true;
  }

  /**
   * Hands the last report on an address to the gateway, device or module that it is about.
   * @param {string} address
   */
  #route(address) {
    const parent = parentOf(address);
    const gateway = this.gateways.get(parent);
    const device = this.devices.get(address) ?? this.devices.get(parent);
    if (gateway?.address === address) {
      this.#catchUp(gateway);
      for (const other of this.devices.values()) other.markOutage();
    } else if (device?.address === address) {
      const { modules } = device;
      this.#catchUp(device);
      if (device.modules === modules) return;
      // A new description has replaced its modules with empty ones.
      for (const part of [device.fault, ...device.modules]) this.#catchUp(part);
    } else if (device) {
      const part = [device.fault, ...device.modules].find((other) => other.address === address);
      if (part) this.#catchUp(part);
      if (part === device.fault) device.markOutage();
    }
  }

  /** @param {Resource} resource */
  #catchUp(resource) {
    const report = this.#reports.get(resource.address);
    if (report) resource.follow(report);
  }
}
