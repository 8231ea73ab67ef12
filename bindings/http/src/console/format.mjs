// How numbers, times and views are worded.

/** @import {Piece} from "./dom.mjs" */
/** @import {Label} from "./api.mjs" */

const whole = new Intl.NumberFormat("en");
const rough = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });

/** @param {number} number */
export function count(number) {
  return whole.format(number);
}

/**
 * @param {number} number
 * @param {string} noun in the singular
 */
export function counted(number, noun) {
  return `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
}

/** @param {number} perSecond */
export function rate(perSecond) {
  return rough.format(Math.round(perSecond * 10) / 10);
}

/** @param {number} seconds */
export function latency(seconds) {
  return seconds < 1 ? `${rough.format(seconds * 1000)} ms` : `${rough.format(seconds)} s`;
}

/** @param {number} ms */
export function span(ms) {
  const seconds = Math.floor(ms / 1000);
  if (seconds < 1) return "< 1 s";
  if (seconds < 120) return `${seconds} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return `${count(Math.floor(seconds / 3600))} h`;
}

/**
 * @param {Label} view
 * @returns {Piece[]}
 */
export function named({ name, number }) {
  return [["name", name], " ", ["number", `#${number}`]];
}

/**
 * @param {Label[]} views
 * @returns {Piece[]}
 */
export function listed(views) {
  return views.flatMap((view, index) => (index === 0 ? named(view) : [", ", ...named(view)]));
}
