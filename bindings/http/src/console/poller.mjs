// Repeats one request, never two at a time, so that a slow server is asked less often.

import { Failure } from "./api.mjs";

export class Poller {
  #options;
  #run = new AbortController();
  /** Why its last turn failed, if it did. @type {Failure | undefined} */
  failure;

  /**
   * @param {object} options
   * @param {number} options.intervalMs
   * @param {(signal: AbortSignal) => Promise<void>} options.turn
   * @param {() => boolean} options.isWanted whether to go on after the first turn
   * @param {(failure?: Failure) => void} options.onTurn
   */
  constructor(options) {
    this.#options = options;
  }

  /** Drops the turn that is under way, whose answer may be to an old question. */
  stop() {
    this.#run.abort();
    this.failure = undefined;
  }

  /** Takes a turn at once. A token's rights do not change by asking again, so a 403 is its last. */
  async restart() {
    this.#run.abort();
    this.#run = new AbortController();
    const { signal } = this.#run;
    const { intervalMs, turn, isWanted, onTurn } = this.#options;
    do {
      try {
        await turn(signal);
        this.failure = undefined;
      } catch (error) {
        if (signal.aborted) return;
        if (!(error instanceof Failure)) throw error;
        this.failure = error;
      }
      onTurn(this.failure);
      if (this.failure?.status === 403) return;
      await new Promise((resolve) => setTimeout(resolve, intervalMs));
    } while (!signal.aborted && isWanted());
  }
}
