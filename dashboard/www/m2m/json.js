// JSON in which 64-bit integers keep their digits.

const TOKEN = /"(?:[^"\\]|\\.)*"|-?\d[\d.eE+-]*/g;
const LONG_DIGITS = /\d{16}/;
const WRAPPER = "\u0000integer";

/** @param {string} token */
function wrapIfTooLong(token) {
  const tooLong = /^-?\d+$/.test(token) && !Number.isSafeInteger(Number(token));
  return tooLong ? JSON.stringify({ [WRAPPER]: token }) : token;
}

/**
 * An integer that a double cannot hold becomes a BigInt.
 * @param {string} text
 * @returns {any} undefined unless `text` is JSON
 */
export function parseJson(text) {
  try {
    if (!LONG_DIGITS.test(text)) return JSON.parse(text);
    return JSON.parse(text.replace(TOKEN, wrapIfTooLong), (_, value) =>
      value?.[WRAPPER] === undefined ? value : BigInt(value[WRAPPER]),
    );
  } catch {
    return undefined;
  }
}

/**
 * @param {unknown} value
 * @returns {string}
 */
export function printJson(value) {
  if (typeof value === "bigint") return String(value);
  if (value === null || typeof value !== "object") return JSON.stringify(value);
  if (Array.isArray(value)) return `[${value.map(printJson).join(",")}]`;
  const members = Object.entries(value).map(([key, v]) => `${printJson(key)}:${printJson(v)}`);
  return `{${members.join(",")}}`;
}

/**
 * The attributes in {"type": {attributes}}.
 * @param {any} content
 * @returns {any}
 */
export function unwrap(content) {
  return Object.values(content ?? {})[0];
}
