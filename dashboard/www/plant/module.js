// A module: its points' values, how old they are, and what they were.

import { parseTimestamp } from "../m2m/clock.js";
import { clockOf, joinDateTime, splitDateTime } from "./datetime.js";
import { Resource } from "./resource.js";
import { Series } from "./series.js";

const DELIVERY_ALLOWANCE = 5000;

/** @typedef {import("./description.js").Point} Point */
/** @typedef {import("./description.js").Value} Value */
/** @typedef {{module: Module, point: Point}} Reading */

/**
 * @param {Record<string, unknown> | undefined} attributes
 * @param {Point} point
 * @returns {Value | undefined}
 */
function valueIn(attributes, point) {
  const parts = point.dateTime?.parts?.map((part) => valueIn(attributes, part));
  if (parts) return parts.includes(undefined) ? undefined : joinDateTime(parts);
  const value = point.readable ? attributes?.[point.attribute] : undefined;
  if (point.kind === "boolean" && (value === 0 || value === 1)) return value === 1;
  const plain = ["boolean", "number", "bigint", "string"].includes(typeof value);
  return plain ? /** @type {Value} */ (value) : undefined;
}

/**
 * @param {Point[]} points
 * @param {Point[]} clocks
 */
function withClocks(points, clocks) {
  const clockFor = (/** @type {Point} */ point) =>
    clocks.find(({ dateTime }) => dateTime?.parts?.includes(point));
  return [...new Set(points.map((point) => clockFor(point) ?? point))];
}

export class Module extends Resource {
  /** @type {Map<Point, Series>} */
  series = new Map();
  /** From when its history has been fetched, by its host's clock. */
  historySince = Infinity;
  /** Whether this tab shows it. The readings of others are not kept for charts. */
  onShow = false;
  /** @type {Map<Point, number>} when each point with a period of its own was seen to change */
  #changedAt = new Map();

  /**
   * @param {import("./device.js").Device} device
   * @param {import("./description.js").ModuleDescription} description
   */
  constructor(device, description) {
    super(`${device.address}/${description.name}`);
    const clocks = description.together.flatMap((group) => clockOf(group) ?? []);
    const groups = description.together.map((group) => withClocks(group, clocks));
    this.device = device;
    this.name = description.name;
    this.label = description.label;
    this.type = description.type;
    this.description = description.description;
    this.onRead = description.onRead;
    /** The points as the CSE has them. */
    this.dataPoints = description.points;
    /** The points as the operator sees them, where the six parts of a clock are one. */
    this.points = withClocks(description.points, clocks);
    this.together = groups.filter((group) => group.length > 1);
    this.readable = this.points.some((point) => point.readable);
    /** For how long a reading counts as live, in milliseconds. */
    this.validity = description.interval * 1.5 + DELIVERY_ALLOWANCE;
    for (const point of this.points) {
      if (point.readable && point.kind !== "string")
        this.series.set(point, new Series(this.onRead ? 0 : this.validity));
    }
  }

  /**
   * @param {Record<string, any>} attributes
   * @param {string} [type]
   */
  accept(attributes, type) {
    const { current, attributes: before } = this;
    if (!current) {
      this.historySince = Infinity;
      this.interrupt(false);
    }
    if (!super.accept(attributes, type)) return false;
    // A writer's update leaves the time as it was, and is followed by a reading.
    const isReading = attributes.dgt !== before?.dgt;
    for (const point of this.points.filter(({ period }) => period && isReading && current)) {
      if (valueIn(before, point) !== this.value(point)) this.#changedAt.set(point, this.readAt);
    }
    if (isReading || !current) this.record();
    return true;
  }

  /** Adds the present reading to the charts. */
  record() {
    if (Number.isNaN(this.readAt) || !this.current) this.interrupt(false);
    if (Number.isNaN(this.readAt) || !(this.onShow || this.subscribed)) return;
    for (const [point, series] of this.series) series.add(this.readAt, Number(this.value(point)));
  }

  /** @param {any[]} instances its flexContainer instances */
  acceptHistory(instances) {
    const readings = [...instances]
      .sort((a, b) => a.st - b.st)
      .filter(({ dgt }, i, all) => dgt !== all[i - 1]?.dgt)
      .map((attributes) => {
        const [generated, stored] = [attributes.dgt, attributes.lt].map(parseTimestamp);
        return { attributes, time: this.device.gateway.timeOf({ generated, stored }) };
      })
      .filter(({ time }) => !Number.isNaN(time));
    for (const [point, series] of this.series) {
      series.merge(
        readings.map(({ attributes, time }) => ({
          time,
          value: Number(valueIn(attributes, point)),
        })),
      );
    }
  }

  /**
   * Starts a gap in its charts.
   * @param {boolean} outage whether there were no readings, rather than none that we saw
   */
  interrupt(outage) {
    for (const series of this.series.values()) series.interrupt(outage);
  }

  /** @param {Point} point */
  value(point) {
    return valueIn(this.attributes, point);
  }

  /**
   * The content of one UPDATE that sets them all.
   * @param {Map<Point, Value>} changes
   */
  updateFor(changes) {
    const entries = [...changes].flatMap(([point, value]) => {
      const parts = point.dateTime?.parts;
      // On tinyIoT a boolean is 0 or 1.
      const numeric =
        typeof value === "boolean" && [0, 1].includes(this.attributes?.[point.attribute]);
      if (!parts) return [[point.attribute, numeric ? Number(value) : value]];
      return splitDateTime(String(value)).map((part, i) => [parts[i].attribute, part]);
    });
    return { [this.type]: Object.fromEntries(entries) };
  }

  /** When its last reading was taken, by its host's clock; NaN if never. */
  get readAt() {
    return this.device.gateway.timeOf(this);
  }

  get age() {
    return Math.max(this.device.host.clock.now() - this.readAt, 0);
  }

  /**
   * A point that is read less often than its module is not in each of the module's updates.
   * @param {Point} point
   * @returns {{time: number, exact: boolean}} unless exact, it was read then or later
   */
  readTimeOf(point) {
    const earliest = Math.max(this.readAt - point.period, this.#changedAt.get(point) ?? -Infinity);
    return { time: Math.min(earliest, this.readAt), exact: earliest >= this.readAt };
  }

  get hasHistory() {
    return this.attributes?.cni !== undefined;
  }

  /** Whether the CSE stores a write without waiting for the slave: docs/other-cses.md. */
  get writesAreNotified() {
    return [this.attributes?.lbl].flat().some((label) => String(label).startsWith("update:"));
  }

  /**
   * Whether a reading should have come by now. Without a subscription we would not have seen one,
   * so the age is then taken at the time when we last retrieved the module.
   */
  get overdue() {
    const age = this.age - (this.subscribed ? 0 : Date.now() - this.heard);
    return this.readable && !this.onRead && age > this.validity;
  }

  /** Whether its values may no longer be what the slave holds. */
  get stale() {
    return !this.current || this.overdue || this.device.cutOff;
  }
}
