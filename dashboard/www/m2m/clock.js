// oneM2M timestamps, and a CSE's idea of the time.

const TIMESTAMP = /^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)(?:[,.](\d+))?$/;

/**
 * @param {unknown} text
 * @returns {number} milliseconds since 1970, or NaN
 */
export function parseTimestamp(text) {
  const parts = TIMESTAMP.exec(String(text));
  if (!parts) return NaN;
  const [year, month, day, hour, minute, second] = parts.slice(1, 7).map(Number);
  const fraction = Number(`0.${parts[7] ?? 0}`);
  return Date.UTC(year, month - 1, day, hour, minute, second) + fraction * 1000;
}

/** @param {number} time milliseconds since 1970 */
export function formatTimestamp(time) {
  return new Date(time).toISOString().slice(0, 19).replace(/[-:]/g, "");
}

/** @param {number} time by the browser's clock, which may have been set back since */
export function since(time) {
  return Math.abs(Date.now() - time);
}

/** @param {number} delay in milliseconds */
export function sleep(delay) {
  return new Promise((resolve) => setTimeout(resolve, delay));
}

/** Ages and expiry times go by the CSE's clock, since the browser's may differ by any amount. */
export class Clock {
  known = false;
  /** How far the CSE's clock is ahead of the browser's, in milliseconds. */
  offset = 0;

  /**
   * The CSE stamped the resource at some time during the request, which on a slow one says little.
   * So the offset moves only as far as it must.
   * @param {Promise<any>} request one that has just been sent, to create or update a resource
   */
  async learnFrom(request) {
    const sent = Date.now();
    const resource = await request;
    const time = parseTimestamp(resource?.lt);
    if (Number.isNaN(time)) return resource;
    this.offset = Math.max(Math.min(this.offset, time - sent), time - Date.now());
    this.known = true;
    return resource;
  }

  now() {
    return Date.now() + this.offset;
  }

  /** @param {number} delay in milliseconds */
  timestampIn(delay) {
    return formatTimestamp(this.now() + delay);
  }
}
