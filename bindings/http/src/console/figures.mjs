// Rates and latencies, worked out from the differences between a component's running totals.

import { make, part, setText } from "./dom.mjs";
import { count, latency, rate } from "./format.mjs";
import { Table } from "./table.mjs";

/** @import {Figures, Histogram} from "./api.mjs" */

const HISTORY_MS = 60_000;
const RATE_MS = 5000;
const SVG = "http://www.w3.org/2000/svg";

const TOTALS = {
  commits: "Commits",
  pulls: "Pulls",
  grants: "Grants",
  recalls: "Recalls",
  waits: "Waits",
  rejections: "Rejections",
};
const REQUESTS = { pull: "Pull", grant: "Grant", push: "Push or call" };

/** Oldest first. @type {Figures[]} */
let history = [];

const tiles = Object.entries(TOTALS).map(([key, title]) => {
  const [now, total] = [make("span", "rate"), make("dd", "quiet")];
  const [chart, line] = [document.createElementNS(SVG, "svg"), document.createElementNS(SVG, "polyline")];
  chart.setAttribute("viewBox", "0 0 1 1");
  chart.setAttribute("preserveAspectRatio", "none");
  chart.ariaHidden = "true";
  chart.append(line);
  const current = make("dd", "", now, make("span", "quiet", " per second"), chart);
  part("rates").append(make("div", "card", make("dt", "", title), current, total));
  return { key, now, line, total };
});

/** @typedef {Histogram & {title: string, bounds: number[]}} Row */

/**
 * A histogram knows a quantile only to its bucket.
 * @param {number} share
 * @returns {(row: Row) => string[]}
 */
function quantile(share) {
  return ({ within, count, bounds }) => {
    if (count === 0) return ["–"];
    const bucket = within.findIndex((number) => number >= share * count);
    return [bucket < 0 ? `> ${latency(bounds[bounds.length - 1])}` : `≤ ${latency(bounds[bucket])}`];
  };
}

/** @type {Table<Row>} */
const latencies = new Table(part("latencies"), "latencies", 3, [
  { title: "Request", cell: (row) => [["name", row.title]] },
  { title: "Answered", cell: (row) => [count(row.count)], isFigure: true },
  { title: "Mean", cell: (row) => [row.count ? latency(row.sum_seconds / row.count) : "–"], isFigure: true },
  { title: "Median", cell: quantile(0.5), isFigure: true },
  { title: "99%", cell: quantile(0.99), isFigure: true },
]);

/**
 * @param {string} key
 * @param {Figures} from
 * @param {Figures} to
 */
function perSecond(key, from, to) {
  return ((to.totals[key] - from.totals[key]) * 1000) / (to.at_ms - from.at_ms);
}

/**
 * The history's rates as a line in the unit square, as wide and as high as they go.
 * @param {string} key
 */
function points(key) {
  const rates = history.slice(1).map((sample, index) => [sample.at_ms, perSecond(key, history[index], sample)]);
  if (rates.length < 2) return "";
  const [start, end] = [rates[0][0], rates[rates.length - 1][0]];
  const peak = Math.max(1, ...rates.map(([, value]) => value));
  return rates.map(([at, value]) => `${(at - start) / (end - start)},${1 - value / peak}`).join(" ");
}

/** @param {Figures} latest */
export function showFigures(latest) {
  // After a restart, or on another node, the totals and the clock start anew.
  const precedes = (/** @type {Figures} */ { at_ms, totals, latencies }) =>
    at_ms < latest.at_ms &&
    Object.keys(TOTALS).every((key) => totals[key] <= latest.totals[key]) &&
    Object.keys(REQUESTS).every((key) => latencies[key].count <= latest.latencies[key].count);
  history = history.every(precedes) ? history.filter(({ at_ms }) => at_ms >= latest.at_ms - HISTORY_MS) : [];
  const base = history.find(({ at_ms }) => at_ms >= latest.at_ms - RATE_MS) ?? history.at(-1);
  history.push(latest);

  part("rates").hidden = false;
  part("no-rates").hidden = true;
  for (const { key, now, line, total } of tiles) {
    setText(now, base ? rate(perSecond(key, base, latest)) : "–");
    setText(total, `${count(latest.totals[key])} in all`);
    line.setAttribute("points", points(key));
  }
  const rows = Object.entries(REQUESTS).map(([key, title]) => {
    const [from, to] = [history[0].latencies[key], latest.latencies[key]];
    return {
      title,
      bounds: latest.bounds_seconds,
      within: to.within.map((number, bucket) => number - from.within[bucket]),
      count: to.count - from.count,
      sum_seconds: to.sum_seconds - from.sum_seconds,
    };
  });
  latencies.show(rows, "");
}

/** @param {string} reason why there is nothing to show */
export function withholdFigures(reason) {
  history = [];
  part("rates").hidden = true;
  part("no-rates").hidden = false;
  setText(part("no-rates"), reason);
  latencies.show([], reason);
}
