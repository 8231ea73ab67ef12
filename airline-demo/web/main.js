// Keeps the page in step with the demo: reads the board, shows it, and sends the visitor's actions.

import { AgentCard } from "./agent.js";
import { find, instantiate, setText } from "./dom.js";
import { Guide } from "./guide.js";
import { showRace } from "./sales.js";
import { readBoard, send } from "./server.js";

/** @import { Action, Board } from "./server.js" */

const REFRESH_MS = 200;

const guide = new Guide();
/** @type {AgentCard[]} */
const cards = [];
let selling = true;

/** Requests go one at a time, so that actions keep their order and no board is older than the last. */
let queue = Promise.resolve();

/** @param {() => Promise<void>} task */
function enqueue(task) {
  queue = queue.then(task).catch(reportError);
  return queue;
}

/**
 * @param {Action} action
 * @param {(failure: string) => void} report
 */
function act(action, report = (failure) => setText("#refusal", failure)) {
  enqueue(async () => {
    const failure = await send(action);
    setText("#refusal", "");
    report(failure);
    if (!failure) guide.note(action);
    if (!failure && action.action === "reset") for (const card of cards) card.reset();
    await refresh();
  });
}

async function refresh() {
  const board = await readBoard().catch((error) => setText("#trouble", error.message));
  document.body.classList.toggle("unreachable", !board);
  if (!board) return;
  setText("#trouble", "");
  showAirline(board);
  board.agents.forEach((column, agent) => {
    if (!cards[agent]) {
      cards[agent] = new AgentCard(agent, act);
      find("#board", Element).append(cards[agent].element);
    }
    cards[agent].show(column, board.flights);
  });
  showRace(board.race, board.audit);
  guide.show(board);
}

/** @param {Board} board */
function showAirline(board) {
  const list = find("#flights", Element);
  board.flights.forEach(({ name, route, seats, sold }, place) => {
    const item = list.children[place] ?? list.appendChild(instantiate("flight"));
    const note = seats - sold === 1 ? "last seat" : seats === sold ? "full" : "";
    setText(".name", name, item);
    setText(".route", [route, note].filter(Boolean).join(" · "), item);
    setText(".free", seats - sold, item);
  });
  setText("#confirmed", board.audit.confirmed);
  setText("#sold", board.audit.sold);
  setText("#oversold", board.audit.oversold);
  selling = board.selling;
  const state = selling ? "is selling." : "is paused.";
  setText("#shop-state", `The online shop ${board.shop_failure ? `cannot sell: ${board.shop_failure}` : state}`);
  setText("#shop", selling ? "Pause the online shop" : "Resume the online shop");
  const link = find("#console", HTMLAnchorElement);
  link.href = board.console;
  link.hidden = false;
}

/** @type {Record<string, () => Action>} */
const BUTTONS = {
  reset: () => ({ action: "reset" }),
  shop: () => ({ action: "set_shop", selling: !selling }),
  offer: () => ({ action: "offer_last_seat" }),
  "race-strong": () => ({ action: "race", mode: "strong" }),
  "race-weak": () => ({ action: "race", mode: "weak" }),
};
for (const [id, action] of Object.entries(BUTTONS)) {
  find(`#${id}`, HTMLElement).addEventListener("click", () => act(action()));
}

async function poll() {
  if (!document.hidden) await enqueue(refresh);
  setTimeout(poll, REFRESH_MS);
}
poll();
