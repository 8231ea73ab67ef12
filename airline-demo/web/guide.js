// Ticks off the guide's steps as the visitor takes them, in any order.

import { find } from "./dom.js";

/** @import { Action, Board } from "./server.js" */

export class Guide {
  /** What the visitor has seen and done. @type {Set<string>} */
  #seen = new Set();

  /**
   * Hears of an action that succeeded.
   * @param {Action} action
   */
  note(action) {
    if (action.action === "reset") this.#seen.clear();
    if (action.action === "set_pull_trigger") this.#seen.add("trigger");
    if (action.action === "set_mode" && action.mode === "strong") this.#seen.add("strong");
    if (action.action === "set_mode" && action.mode === "weak" && this.#seen.has("strong")) this.#seen.add("back");
    if (action.action === "race") this.#seen.add(`${action.mode} race`);
  }

  /** @param {Board} board */
  show({ agents }) {
    const lags = agents[0]?.flights.some((cell) => cell.missed_sales > 0);
    if (lags) this.#seen.add("lag");
    else if (this.#seen.has("lag")) this.#seen.add("pull");

    const steps = { lag: ["pull"], trigger: ["trigger"], strong: ["back"], race: ["strong race", "weak race"] };
    let allDone = true;
    for (const [name, needs] of Object.entries(steps)) {
      const step = find(`#step-${name}`, HTMLElement);
      const done = needs.every((need) => this.#seen.has(need));
      step.classList.toggle("done", done);
      step.ariaCurrent = allDone && !done ? "step" : null;
      allDone &&= done;
    }
  }
}
