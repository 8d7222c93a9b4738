// A point's values over time, in bounded memory.

const LONGEST = 24 * 3_600_000;
const THIN_ABOVE = 6000;
const BUCKETS_PER_AGE = 250;

/**
 * @typedef {object} Sample
 * @property {number} time
 * @property {number} value NaN starts a gap
 * @property {boolean} [outage] whether the gap is the slave's or the gateway's, and not just ours
 */

/**
 * The samples to keep of a bucket: the lowest and the highest, so that no peak is lost, the start
 * of a gap, and the last, whose value holds until the next bucket.
 * @param {Sample[]} bucket
 */
function essentials(bucket) {
  const values = bucket.filter((sample) => !Number.isNaN(sample.value));
  const kept = new Set([bucket.find((sample) => Number.isNaN(sample.value)), bucket.at(-1)]);
  if (values.length > 0) {
    kept.add(values.reduce((a, b) => (b.value < a.value ? b : a)));
    kept.add(values.reduce((a, b) => (b.value > a.value ? b : a)));
  }
  return bucket.filter((sample) => kept.has(sample));
}

/**
 * @param {Sample[]} samples
 * @param {(time: number) => number} widthAt the length of a bucket that starts then
 */
export function thin(samples, widthAt) {
  /** @type {Sample[][]} */
  const buckets = [];
  let end = -Infinity;
  for (const sample of samples) {
    if (sample.time >= end) {
      buckets.push([]);
      end = sample.time + widthAt(sample.time);
    }
    buckets[buckets.length - 1].push(sample);
  }
  return buckets.flatMap(essentials);
}

export class Series {
  /** @type {Sample[]} */
  samples = [];
  #limit = THIN_ABOVE;

  /** @param {number} validity for how long a value is taken to hold, in milliseconds */
  constructor(validity) {
    this.validity = validity;
  }

  /**
   * @param {number} time
   * @param {number} value
   */
  add(time, value) {
    const last = this.samples.at(-1);
    if (last && time < last.time) this.samples = this.samples.filter((old) => old.time < time);
    else if (last && time - last.time > this.validity) this.interrupt();
    this.samples.push({ time, value });
    if (this.samples.length > this.#limit) this.#shrink(time);
  }

  /**
   * Nothing is known from the last sample until the next.
   * @param {boolean} outage
   */
  interrupt(outage = false) {
    const last = this.samples.at(-1);
    if (last && !Number.isNaN(last.value))
      this.samples.push({ time: last.time, value: NaN, outage });
  }

  /** @param {Sample[]} history in order of time; it replaces what we have for its span */
  merge(history) {
    if (history.length === 0) return;
    const [first, last] = [history[0].time, history[history.length - 1].time];
    // Outages that we saw are kept, since the history does not show a short one.
    const kept = this.samples.filter(
      ({ time, outage }) => time > last || (outage && time >= first),
    );
    const ended = Number.isNaN(this.samples.at(-1)?.value ?? 0);
    const merged = [...history, ...kept].sort((a, b) => a.time - b.time);
    this.samples = this.samples.filter(({ time }) => time < first);
    for (const sample of merged) {
      // Our own later samples may have been thinned, and `add` would take the spaces for gaps.
      if (sample.time > last && this.samples[this.samples.length - 1].time > last)
        this.samples.push(sample);
      else if (sample.outage) this.interrupt(true);
      else this.add(sample.time, sample.value);
    }
    if (ended) this.interrupt();
  }

  /**
   * What falls after `start`, led by the sample in force then.
   * @param {number} start
   */
  since(start) {
    const first = this.samples.findIndex((sample) => sample.time > start);
    return first < 0 ? this.samples.slice(-1) : this.samples.slice(Math.max(first - 1, 0));
  }

  /** @param {number} now */
  #shrink(now) {
    this.samples = thin(this.since(now - LONGEST), (time) => (now - time) / BUCKETS_PER_AGE);
    this.#limit = Math.max(THIN_ABOVE, this.samples.length + THIN_ABOVE / 4);
  }
}
