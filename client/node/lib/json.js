// JSON with exact integers. Each large one passes through JSON's own functions as marked text.

import { randomUUID } from 'node:crypto';

const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

/**
 * Gives frozen values.
 * @param {string} text
 */
export function parse(text) {
  const mark = randomUUID();
  const marked = text.replace(STRING_OR_NUMBER, (token) =>
    /^-?\d+$/.test(token) && !Number.isSafeInteger(Number(token)) ? `"${mark}${token}"` : token);
  return JSON.parse(marked, (_, value) => typeof value === 'string' && value.startsWith(mark)
    ? BigInt(value.slice(mark.length))
    : Object.freeze(value));
}

/** @param {unknown} whole */
export function stringify(whole) {
  const mark = randomUUID();
  const marked = JSON.stringify(whole, (_, value) => {
    if (typeof value === 'number' && !Number.isFinite(value))
      throw new TypeError(`JSON has no ${value}`);
    if (value instanceof Map || value instanceof Set) // which would be written as {}
      throw new TypeError(`JSON has no ${value.constructor.name}`);
    return typeof value === 'bigint' ? mark + value : value;
  });
  return marked.replace(new RegExp(`"${mark}(-?\\d+)"`, 'g'), '$1');
}
