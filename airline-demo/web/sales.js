// Says in words what became of sales, and how a race ended.

import { counted, find, setText } from "./dom.js";

/** @import { Audit, Outcome, Race, Sale } from "./server.js" */

/** @type {Record<Outcome, (sale: Sale) => string>} */
const ON_A_CARD = {
  refused: ({ flight }) => `${flight} is full: not sold.`,
  pending: ({ flight }) => `${flight} sold here, not yet pushed.`,
  confirmed: ({ flight }) => `${flight} sold and confirmed.`,
  rejected: ({ flight }) => `${flight} sold on stale figures: rejected and handed back.`,
  unknown: ({ flight }) => `${flight} may or may not be sold.`,
};

/** @type {Record<Outcome, (sale: Sale) => string>} */
const IN_A_RACE = {
  refused: ({ agent }) => `${agent} sees that the seat is gone, and sells nothing.`,
  pending: ({ agent }) => `${agent} believes that it has the seat: it is sold in its view.`,
  confirmed: ({ agent }) => `${agent}’s sale is committed: the seat is confirmed.`,
  rejected: ({ agent }) => `${agent}’s sale is rejected and handed back.`,
  unknown: ({ agent }) => `${agent} got no answer, and cannot tell whether it has the seat.`,
};

/**
 * @param {Element} list
 * @param {Sale[]} sales
 */
export function showSales(list, sales, wording = ON_A_CARD) {
  const items = sales.map((sale) => {
    const item = document.createElement("li");
    item.className = sale.outcome;
    item.append(wording[sale.outcome](sale));
    if (sale.reason) item.appendChild(document.createElement("small")).append(`Flecc: ${sale.reason}`);
    return item;
  });
  // What is there already stays, so that a screen reader tells only the news.
  items.forEach((item, place) => {
    const shown = list.children[place];
    if (!shown) list.append(item);
    else if (!shown.isEqualNode(item)) shown.replaceWith(item);
  });
  while (list.children.length > items.length) list.lastElementChild?.remove();
}

/**
 * @param {Race | null} race
 * @param {Audit} audit
 */
export function showRace(race, audit) {
  showSales(find("#race-steps", Element), race?.steps ?? [], IN_A_RACE);
  setText("#verdict", race ? verdict(race, audit) : "Start a race to see here who gets the seat.");
}

/**
 * @param {Race} race
 * @param {Audit} audit
 */
function verdict({ mode, flight, steps, decided }, { oversold }) {
  if (!decided) return "The airline does not know yet. They push in a moment…";
  const winners = steps.filter((sale) => sale.outcome === "confirmed").map((sale) => sale.agent);
  const when = mode === "strong" ? "at once" : "once the sales were pushed";
  return [
    `In ${mode} mode, ${winners.join(" and ") || "neither agent"} got the seat ${when}.`,
    `${flight.name} has ${flight.sold} of ${flight.seats} seats sold.`,
    oversold === 0 ? "No seat was oversold." : `The audit found ${counted(oversold, "seat")} oversold.`,
  ].join(" ");
}
