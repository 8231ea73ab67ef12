// One agent's card: what its view shows, how far that lags, and its controls.

import { counted, find, instantiate, setText } from "./dom.js";
import { showSales } from "./sales.js";

/** @import { Action, Cell, Column, Mode, Row } from "./server.js" */

/**
 * Sends an action. Why it failed, or nothing, goes to `report`, or without one to the top of the page.
 * @typedef {(action: Action, report?: (failure: string) => void) => void} Act
 */

/** @type {Mode[]} */
const MODES = ["weak", "strong"];
const PROMISES = { weak: "Reads locally, and may be stale", strong: "Never stale" };

const CHART = { width: 200, height: 36, spanMs: 20_000, leastTop: 12 };

export class AgentCard {
  element = instantiate("agent");
  #input = find("input", HTMLInputElement, this.element);
  #agent;
  #act;
  /** @type {Row[]} */
  #rows = [];
  /** @type {string | undefined} */
  #trigger;
  /** Why Flecc refused the last expression. */
  #refusal = "";
  /** @type {{at: number, missed: number}[]} */
  #history = [];

  /**
   * @param {number} agent
   * @param {Act} act
   */
  constructor(agent, act) {
    this.#agent = agent;
    this.#act = act;
    this.element.id = `agent-${agent}`;
    this.#input.id = `trigger-${agent}`;
    find(".error", Element, this.element).id = `error-${agent}`;
    this.#input.setAttribute("aria-describedby", `error-${agent}`);
    for (const mode of MODES) {
      const button = find(`.modes .${mode}`, HTMLElement, this.element);
      button.id = `${mode}-${agent}`;
      button.addEventListener("click", () => act({ action: "set_mode", agent, mode }));
    }
    find("form", HTMLElement, this.element).addEventListener("submit", (event) => {
      event.preventDefault();
      act({ action: "set_pull_trigger", agent, expression: this.#input.value }, (failure) => {
        this.#refusal = failure;
      });
    });
  }

  /** Forgets what the visitor typed, and the lag so far. */
  reset() {
    this.#trigger = undefined;
    this.#refusal = "";
    this.#history = [];
  }

  /**
   * @param {Column} column
   * @param {Row[]} rows
   */
  show(column, rows) {
    const card = this.element;
    this.#rows = rows;
    card.ariaLabel = column.name;
    setText("h2", column.name, card);
    setText(".promise", PROMISES[column.mode], card);
    find(".modes", Element, card).ariaLabel = `Mode of ${column.name}`;
    for (const mode of MODES) {
      card.classList.toggle(mode, mode === column.mode);
      find(`.modes .${mode}`, Element, card).ariaPressed = String(mode === column.mode);
    }
    column.flights.forEach((cell, place) => {
      this.#showCell(cell, place);
    });
    this.#showLag(column.flights.reduce((sum, cell) => sum + cell.missed_sales, 0));
    this.#showTrigger(column);
    showSales(find(".sales", Element, card), column.sales);
  }

  /**
   * @param {Cell} cell
   * @param {number} place
   */
  #showCell({ free, missed_sales, pending }, place) {
    const list = find(".flights", Element, this.element);
    const item = list.children[place] ?? list.appendChild(this.#newCell(place));
    const name = this.#rows[place]?.name ?? "";
    const lag = missed_sales > 0 ? `${counted(missed_sales, "sale")} behind` : "up to date";
    item.classList.toggle("stale", missed_sales > 0);
    item.classList.toggle("pending", pending);
    setText(".name", name, item);
    setText(".lag", pending ? "sold, not pushed" : lag, item);
    setText(".free", free, item);
    find("button", Element, item).ariaLabel = `Sell a seat on ${name}`;
  }

  /** @param {number} place */
  #newCell(place) {
    const item = instantiate("cell");
    find("button", HTMLElement, item).addEventListener("click", () => {
      this.#act({ action: "sell", agent: this.#agent, flight: this.#rows[place]?.id ?? "" });
    });
    return item;
  }

  /** @param {number} missed */
  #showLag(missed) {
    setText(".behind", missed > 0 ? `${counted(missed, "sale")} behind` : "Up to date", this.element);
    const { width, height, spanMs, leastTop } = CHART;
    const now = performance.now();
    this.#history = [...this.#history.filter(({ at }) => now - at <= spanMs), { at: now, missed }];
    const top = Math.max(leastTop, ...this.#history.map((sample) => sample.missed));
    const points = this.#history.map((sample) => [
      width * (1 - (now - sample.at) / spanMs),
      height * (1 - sample.missed / top),
    ]);
    const floor = `${width},${height} ${points[0]?.[0]},${height}`;
    find("polyline", Element, this.element).setAttribute("points", points.join(" "));
    find("polygon", Element, this.element).setAttribute("points", `${points.join(" ")} ${floor}`);
  }

  /** @param {Column} column */
  #showTrigger({ mode, pull_trigger, trigger_failure }) {
    // The field is the visitor's, until the trigger itself changes.
    if (pull_trigger !== this.#trigger) {
      this.#trigger = pull_trigger;
      this.#input.value = pull_trigger;
    }
    const label = this.#refusal ? "Still in force:" : "In force:";
    setText(".in-force span", mode === "strong" ? "Idle while strong:" : label, this.element);
    setText(".in-force code", pull_trigger, this.element);
    setText(".error", this.#refusal || trigger_failure || "", this.element);
    this.#input.ariaInvalid = String(this.#refusal !== "");
  }
}
