// A real server for the console's tests, with views that are opened over the HTTP API, and ways to read the page.

import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { eventually, startProcess, temporaryFolder } from "./support.mjs";

/** Long enough that no section ends by itself during a test. */
const TIMINGS = 'lease = "2min"\nrecall_deadline = "10min"\n';

/** What Chromium logs once a page's server has stopped. */
export const UNREACHABLE = [/ERR_CONNECTION|ERR_EMPTY_RESPONSE|ERR_CONTENT_LENGTH/];

export const flights = (min, max = min) => ({ flights: { min, max } });

export class Site {
  constructor({ url, stop }, token, component = "airline") {
    Object.assign(this, { url, stop, token, component, path: `components/${encodeURIComponent(component)}` });
  }

  /** Starts `flecc serve`, as a node if there is a `store`. `again` starts it anew on the same address and data. */
  static async serve(t, { settings = "", token, component, store } = {}) {
    const folder = temporaryFolder(t);
    const config = join(folder, "flecc.toml");
    writeFileSync(config, TIMINGS + settings);
    const data = store ? ["--store", store] : ["--data-dir", join(folder, "data")];
    const start = (listen) => startProcess(t, "flecc", ["serve", "--listen", listen, "--config", config, ...data]);
    const site = new Site(await start("127.0.0.1:0"), token, component);
    site.again = () => eventually(() => start(new URL(site.url).host));
    return site;
  }

  async relay(t) {
    const args = ["relay", "--listen", "127.0.0.1:0", "--upstream", this.url];
    return new Site(await startProcess(t, "flecc", args, this.token && { FLECC_TOKEN: this.token }), this.token);
  }

  async call(method, path, body, status) {
    const headers = this.token ? { Authorization: `Bearer ${this.token}` } : {};
    const answer = await fetch(`${this.url}/v1/${path}`, { method, headers, body: JSON.stringify(body) });
    const text = await answer.text();
    assert.ok(status ? answer.status === status : answer.ok, `${method} ${path}: ${answer.status} ${text}`);
    return text ? JSON.parse(text) : undefined;
  }

  define(declaration = {}) {
    return this.call("PUT", this.path, { properties: { flights: { key: "integer" } }, ...declaration });
  }

  put(flight, value = { sold: 0 }) {
    return this.call("PUT", `${this.path}/items/flights/${flight}`, value);
  }

  async open(name, mode, properties, more = {}) {
    const { id } = await this.call("POST", `${this.path}/views`, { name, mode, properties, ...more });
    const path = `views/${id}`;
    return {
      pull: () => this.call("POST", `${path}/pull`, {}),
      push: (changes, status) => this.call("POST", `${path}/push`, { changes }, status),
      change: (change) => this.call("PATCH", path, change),
      close: () => this.call("DELETE", path),
      /** Resolves, once it is granted, to a function that commits it. */
      section: async (access, scope) => {
        const section = await this.call("POST", `${path}/sections`, { access, scope });
        return (changes = []) => this.call("POST", `sections/${section.id}/commit`, { changes });
      },
    };
  }
}

export const change = (key, value = { sold: 1 }) => [{ property: "flights", key, value }];

/** A morning at an airline: agents of both modes, a queue for flight 7, and two rejections. */
export async function openForBusiness(site) {
  await site.define({
    static_conflicts: [
      ["auditor", "pricing", 1],
      ["kiosk", "kiosk", 0],
    ],
  });
  for (const flight of [7, 12, 44]) await site.put(flight);
  const views = {};
  const cities = ["lisbon", "porto", "madrid", "paris", "lyon", "berlin", "vienna", "prague", "rome", "milan"];
  for (const [index, city] of cities.entries()) {
    views[city] = await site.open(city, index % 3 === 2 ? "weak" : "strong", flights(index * 6 || 1, index * 6 + 20));
  }
  views.kiosk = await site.open("kiosk", "weak", flights(40, 60));
  const others = [
    await site.open("kiosk", "weak", flights(50, 80)),
    await site.open("timetable", "weak", { flights: "all" }, { triggers: { pull: "unseen > 1000" } }),
  ];
  views.pricing = await site.open("pricing", "strong", flights(60, 99));
  await site.open("auditor", "strong", flights(100, 199));
  for (const view of [views.madrid, views.berlin, views.rome, views.kiosk, ...others]) await view.pull();
  await views.madrid.push(change(12), 409);
  await views.kiosk.push(change(44), 409);
  await views.paris.section("read", flights(22, 26));
  await views.vienna.section("write", flights(38));
  await views.lisbon.section("write", flights(7));
  // These wait until the server stops.
  views.porto.section("write", flights(7)).catch(() => {});
  views.lyon.section("write", flights(25)).catch(() => {});
  return views;
}

export const region = (page, name) => page.getByRole("region", { name, exact: true });

/** The text of each cell that a region's table shows. */
export function rows(page, name) {
  return region(page, name)
    .locator("tbody tr")
    .evaluateAll((all) => all.map((row) => [...row.cells].map((cell) => cell.textContent.trim())));
}

/** Waits until a region's table has these rows, as far as their cells are given. View numbers are left out. */
export function seeRows(page, name, expected) {
  return eventually(async () => {
    const found = (await rows(page, name)).map((cells, row) =>
      cells.slice(0, expected[row]?.length).map((cell) => cell.replaceAll(/ #\d+/g, "")),
    );
    assert.deepEqual(found, expected);
  });
}

export function see(locator, pattern) {
  return eventually(async () => assert.match(await locator.innerText(), pattern));
}

export const chosenCell = (page) => page.getByRole("status", { name: "Chosen cell" });

/** Resolves to a function that finds the middle of a cell within the canvas, when `span` cells are on a side. */
export async function cellFinder(page, span) {
  const { width } = await page.locator("canvas").boundingBox();
  const margin = Math.round(width * 0.21);
  const along = (index) => margin + ((index + 0.5) * (width - margin - 2)) / span;
  return (row, column) => ({ x: along(column), y: along(row) });
}

/** Waits until each `[row, column, shade]` is painted in the style sheet's colour `--heat-SHADE`. */
export function seeShades(page, span, cells) {
  return eventually(async () => {
    const middle = await cellFinder(page, span);
    const wrong = await page.locator("canvas").evaluate(
      (canvas, cells) =>
        cells.filter(({ x, y, shade }) => {
          const bytes = [...canvas.getContext("2d").getImageData(x, y, 1, 1).data.slice(0, 3)];
          const hex = bytes.map((byte) => byte.toString(16).padStart(2, "0")).join("");
          return `#${hex}` !== getComputedStyle(canvas).getPropertyValue(`--heat-${shade}`);
        }),
      cells.map(([row, column, shade]) => ({ row, column, shade, ...middle(row, column) })),
    );
    assert.deepEqual(wrong, []);
  });
}

export async function assertNoSidewaysScroll(page) {
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), page.viewportSize().width);
}
