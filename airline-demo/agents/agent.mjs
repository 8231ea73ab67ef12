// A travel agent: browses the flights, switches to strong mode and buys seats. It needs only `fetch`,
// so it runs in Node and in a browser. `sell.mjs` is its command line.

/** @typedef {{seats: number, sold: number}} Flight */

const ATTEMPTS = 4;

export class Agent {
  #api;
  #token;
  #view = "";
  /** @type {string | undefined} */
  #cursor;
  /** @type {Map<number, Flight>} */
  #flights = new Map();

  /**
   * @param {string} url such as `http://127.0.0.1:7420`
   * @param {string} [token]
   */
  constructor(url, token) {
    this.#api = `${url.replace(/\/$/, "")}/v1`;
    this.#token = token;
  }

  /**
   * Makes a request. One with an idempotency key is repeated while its outcome is unknown.
   * @param {string} method
   * @param {string} path
   * @param {object} [body]
   * @param {string} [key]
   * @returns {Promise<any>}
   */
  async #call(method, path, body, key) {
    const headers = new Headers({ "Content-Type": "application/json" });
    if (this.#token) headers.set("Authorization", `Bearer ${this.#token}`);
    if (key) headers.set("Idempotency-Key", key);
    for (let attempt = 1; ; attempt++) {
      const { status, text } = await fetch(`${this.#api}/${path}`, { method, headers, body: JSON.stringify(body) })
        .then(async (answer) => ({ status: answer.status, text: await answer.text() }))
        .catch((error) => ({ status: 503, text: `no answer from the server: ${error}` }));
      if (status < 300) return JSON.parse(text || "null");
      if (status < 500 || !key || attempt === ATTEMPTS) throw new Error(text);
      await new Promise((resolve) => setTimeout(resolve, attempt * 1000));
    }
  }

  async open() {
    const settings = { name: "javascript-agent", mode: "weak", properties: { flights: "all" } };
    this.#view = `views/${(await this.#call("POST", "components/airline/views", settings)).id}`;
  }

  /**
   * The flights by id. A weak view delays nobody, and fetches only what has changed.
   * @returns {Promise<ReadonlyMap<number, Flight>>}
   */
  async browse() {
    for (;;) {
      const page = await this.#call("POST", `${this.#view}/pull`, { cursor: this.#cursor });
      if (page.reset) this.#flights.clear();
      for (const { key, value, deleted } of page.items) {
        if (deleted) this.#flights.delete(key);
        else this.#flights.set(key, value);
      }
      this.#cursor = page.cursor;
      if (!page.more) return this.#flights;
    }
  }

  /**
   * Sells the seats in a strong section, if they are free.
   * @param {number} flight
   * @param {number} wanted
   * @returns {Promise<{bought: boolean, free: number}>} with the seats that were free before
   */
  async buy(flight, wanted) {
    await this.#call("PATCH", this.#view, { mode: "strong" });
    const scope = { flights: { values: [flight] } };
    const { id, items } = await this.#call("POST", `${this.#view}/sections`, { access: "write", scope });
    const value = items[0]?.value;
    const free = value ? value.seats - value.sold : 0;
    const bought = free >= wanted;
    const changes = bought ? [{ ...items[0], value: { ...value, sold: value.sold + wanted } }] : [];
    await this.#call("POST", `sections/${id}/commit`, { changes }, id);
    // The sale stands even if the view does not, as after a restart.
    await this.#call("PATCH", this.#view, { mode: "weak" }).catch(() => {});
    if (!value) throw new Error(`there is no flight ${flight}`);
    return { bought, free };
  }

  /** A view that cannot be closed expires. */
  async close() {
    await this.#call("DELETE", this.#view).catch(() => {});
  }
}
