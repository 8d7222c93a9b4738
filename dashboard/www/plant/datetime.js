// A device's clock as one value, "2026-12-24T19:13:19", whether it is one point or six.

const PARTS = ["year", "month", "day", "hour", "minute", "second"];

/** Stands for the time at which the write is sent, however long the operator takes to send it. */
export const NOW = "now";

/** @typedef {import("./description.js").Point} Point */

/** @param {unknown[]} parts year to second */
export function joinDateTime(parts) {
  const [year, month, day, ...time] = parts.map((part) => String(part).padStart(2, "0"));
  return `${year}-${month}-${day}T${time.join(":")}`;
}

/** @param {string} text */
export function splitDateTime(text) {
  return text.split(/\D/).slice(0, PARTS.length).map(Number);
}

/** @param {import("./description.js").DateTimeForm} form */
export function presentTime({ utc }) {
  const now = new Date();
  const shift = utc ? 0 : now.getTimezoneOffset() * 60_000;
  return new Date(now.getTime() - shift).toISOString().slice(0, 19) + (utc ? "Z" : "");
}

/**
 * @param {Point[]} group points that must be written together
 * @returns {Point | undefined} one in the place of those that make up a clock
 */
export function clockOf(group) {
  const parts = PARTS.flatMap((name) => group.filter((point) => point.name === name));
  const [year] = parts;
  // Only the profile knows from when a year of two digits counts.
  if (parts.length !== PARTS.length || !(Number(year.max) >= 2000)) return undefined;
  const earliest = `${Math.max(Number(year.min ?? 0), 1970)}-01-01T00:00:00`;
  const latest = `${Math.min(Number(year.max), 9999)}-12-31T23:59:59`;
  const dateTime = { utc: false, earliest, latest, parts };
  const text = { label: "Date and time", description: "", unit: "" };
  return { ...year, ...text, name: "dateTime", kind: "string", labels: [], dateTime };
}
