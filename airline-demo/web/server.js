// The demo's two routes. The types are those of src/web/board.rs and src/web/airline.rs.

/**
 * @typedef {"weak" | "strong"} Mode
 * @typedef {{id: string, name: string, route: string, seats: number, sold: number}} Row
 * @typedef {{free: number, missed_sales: number, pending: boolean}} Cell
 * @typedef {"refused" | "pending" | "confirmed" | "rejected" | "unknown"} Outcome
 * @typedef {{agent: string, flight: string, outcome: Outcome, reason?: string}} Sale
 * @typedef {{mode: Mode, flight: Row, steps: Sale[], decided: boolean}} Race
 * @typedef {{confirmed: number, sold: number, oversold: number}} Audit
 */

/**
 * @typedef {object} Column
 * @property {string} name
 * @property {Mode} mode
 * @property {string} pull_trigger
 * @property {string | null} trigger_failure
 * @property {Cell[]} flights
 * @property {Sale[]} sales
 */

/**
 * @typedef {object} Board
 * @property {string} console
 * @property {boolean} selling
 * @property {string | null} shop_failure
 * @property {Row[]} flights
 * @property {Audit} audit
 * @property {Column[]} agents
 * @property {Race | null} race
 */

/**
 * @typedef {{action: "set_mode", agent: number, mode: Mode}
 *   | {action: "set_pull_trigger", agent: number, expression: string}
 *   | {action: "sell", agent: number, flight: string}
 *   | {action: "set_shop", selling: boolean}
 *   | {action: "race", mode: Mode}
 *   | {action: "offer_last_seat" | "reset"}} Action
 */

const TIMEOUT_MS = 30_000;

/** @returns {Promise<Board>} */
export async function readBoard() {
  return (await request("board", {})).json();
}

/**
 * Resolves to why the action failed, or to nothing.
 * @param {Action} action
 * @returns {Promise<string>}
 */
export function send(action) {
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(action) };
  return request("actions", options).then(
    () => "",
    (error) => error.message,
  );
}

/**
 * @param {string} path
 * @param {RequestInit} options
 */
async function request(path, options) {
  const response = await fetch(path, { ...options, signal: AbortSignal.timeout(TIMEOUT_MS) }).catch(() => {
    throw new Error("The demo does not answer. Is airline-demo --web still running?");
  });
  if (!response.ok) throw new Error(await response.text());
  return response;
}
