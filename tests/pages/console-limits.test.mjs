// What the console says where a limit has left something out.

import assert from "node:assert/strict";
import { test } from "node:test";
import { flights, region, rows, Site, see, seeRows } from "./console-site.mjs";
import { eventually, openPage } from "./support.mjs";

test("a long set is cut short, and says so", async (t) => {
  const site = await Site.serve(t);
  await site.define();
  const odd = { flights: { values: Array.from({ length: 100 }, (_, index) => 2 * index + 1) } };
  await (await site.open("odd", "strong", odd)).section("read", odd);
  const page = await openPage(t, site.url);
  const start = "flights[1, 3, 5, 7, 9, 11, 13, 15] …";
  await seeRows(page, "Views", [["odd", "strong", start]]);
  await seeRows(page, "Holding", [["odd", `shared ${start}`]]);
});

test("a holder that a wait does not name is still wanted, and the filter finds its waiter", async (t) => {
  const site = await Site.serve(t);
  await site.define();
  for (const letter of "abcdefghij") {
    await (await site.open(`reader-${letter}`, "strong", flights(1))).section("read", flights(1));
  }
  (await site.open("writer", "strong", flights(1))).section("write", flights(1)).catch(() => {});
  const page = await openPage(t, site.url);
  await see(region(page, "Waiting"), /held by (reader-. #\d+, ){7}reader-. #\d+ and more/);
  await page.getByRole("button", { name: "Next page of holders" }).click();
  await eventually(async () => {
    const wantedBy = (await rows(page, "Holding")).map((cells) => cells[2].replace(/ #\d+/, ""));
    assert.deepEqual(wantedBy, ["writer", "writer", "a waiter", "a waiter"]);
  });

  await page.getByRole("searchbox").fill("reader-j");
  await seeRows(page, "Holding", [["reader-j", "shared flights[1] recalled flights[1]", "writer"]]);
  await see(region(page, "Waiting"), /held by reader-j #\d+, reader-a/);
});

// The Rust tests take the server to these limits. Here, its answers are stood in for.
test("lists that are cut say so, and a refused matrix is asked for again while the rest stays live", async (t) => {
  const site = await Site.serve(t);
  await site.define();
  await site.open("first", "weak", flights(1));
  const page = await openPage(t, site.url, { expectedErrors: [/status of 429/] });
  const conflicts = region(page, "Conflicts");
  await see(conflicts, /1 view, 0 pairs/);
  await page.route(/console\/matrices/, (route) => route.fulfill({ status: 429, json: { detail: "no room" } }));
  await see(conflicts, /1 view, 0 pairs.*\s+The matrix is waiting its turn: no room/);
  await site.open("second", "weak", flights(1));
  await seeRows(page, "Views", [["first"], ["second"]]);
  await see(page.getByRole("banner"), /Live/);
  await page.unrouteAll({ behavior: "wait" });
  await see(conflicts, /2 views, 1 pair in conflict.\s+both weak/);

  const survey = await site.call("GET", `admin/${site.path}/console/survey`);
  const lists = { views: "Views", holdings: "Holding", waits: "Waiting" };
  for (const cut of Object.keys(lists)) {
    const json = { ...survey, more: { ...survey.more, [cut]: true } };
    await page.route(/console\/survey/, (route) => route.fulfill({ json }));
    for (const [list, name] of Object.entries(lists)) {
      await eventually(async () =>
        assert.equal(/There are more/.test(await region(page, name).innerText()), list === cut),
      );
    }
  }
});
