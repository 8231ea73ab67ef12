// The console's heat map.

import assert from "node:assert/strict";
import { test } from "node:test";
import {
  cellFinder,
  chosenCell,
  flights,
  openForBusiness,
  region,
  Site,
  see,
  seeRows,
  seeShades,
} from "./console-site.mjs";
import { openPage, screenshot } from "./support.mjs";

test("every cell has the shade of the API's matrices and of its views' modes", async (t) => {
  const site = await Site.serve(t);
  await openForBusiness(site);
  const page = await openPage(t, site.url);
  const matrices = await site.call("GET", `${site.path}/conflicts`);
  const { views } = await site.call("GET", `admin/${site.path}/views`);
  const cells = views.flatMap((_, row) => views.map((_, column) => [row, column]));
  const seeAll = (shadeOf) =>
    seeShades(
      page,
      views.length,
      cells.map(([y, x]) => [y, x, y === x ? "self" : shadeOf(y, x)]),
    );
  await see(region(page, "Conflicts"), /15 views/);
  await seeAll((row, column) => {
    const pair = [views[row], views[column]];
    if (["porto,lisbon", "lyon,paris"].includes(pair.map((view) => view.name).join())) return "waiting";
    const strong = pair.filter((view) => view.mode === "strong").length;
    return matrices.effective[row][column] ? ["low", "middle", "high"][strong] : "none";
  });
  await page.getByRole("radio", { name: "Effective" }).press("ArrowRight");
  await see(page.getByRole("list", { name: "Legend" }), /1: always/);
  await seeAll((row, column) => ["none", "never", "high"][matrices.static[row][column] + 1]);
});

test("a cell gives its overlap by mouse and by keyboard, and follows its views", async (t) => {
  const site = await Site.serve(t);
  await site.define({
    static_conflicts: [
      ["a", "c", 0],
      ["a", "d", 1],
    ],
  });
  const leaver = await site.open("leaver", "weak", flights(500));
  await site.open("a", "strong", flights(1, 10));
  const b = await site.open("b", "weak", flights(8, 20));
  await site.open("c", "weak", flights(10, 30));
  await site.open("d", "weak", flights(90, 99));
  const page = await openPage(t, site.url);
  await see(region(page, "Conflicts"), /5 views, 3 pairs in conflict/);

  await page.locator("canvas").click({ position: (await cellFinder(page, 5))(2, 3) });
  await see(
    chosenCell(page),
    /^b #\d and c #\d conflict by their properties.\s+Overlap: flights\[10..=20\]\s+#\d covers flights\[8..=20\]/,
  );
  await page.keyboard.press("ArrowUp");
  await see(chosenCell(page), /^a #\d and c #\d never conflict, by the static map.\s+Overlap: flights\[10\]/);
  await page.keyboard.press("n");
  await see(chosenCell(page), /^a #\d and d #\d always conflict, by the static map.\s+Overlap: nothing/);
  await page.keyboard.press("n");
  await see(chosenCell(page), /^b #\d and a #\d conflict by their properties.\s+Overlap: flights\[8..=10\]/);

  await leaver.close();
  await b.change({ properties: flights(11, 20) });
  await see(region(page, "Conflicts"), /4 views, 2 pairs in conflict/);
  await see(chosenCell(page), /^b #\d and a #\d do not conflict.\s+Overlap: nothing/);
});

test("a thousand views can be surveyed, zoomed, panned and filtered, and their matrix is sent once", async (t) => {
  const site = await Site.serve(t);
  await site.define();
  // Each overlaps its two neighbours on either side, and one far pair overlaps too.
  for (let agent = 0; agent < 1000; agent++) {
    const domain = [
      { min: agent * 10, max: agent * 10 + 25 },
      ...([100, 900].includes(agent) ? [{ values: [-1] }] : []),
    ];
    await site.open(`agent-${agent}`, agent % 100 < 50 ? "strong" : "weak", { flights: domain });
  }
  const page = await openPage(t, site.url);
  const conflicts = region(page, "Conflicts");
  await see(conflicts, /1,000 views, 1,998 pairs in conflict/);
  await see(region(page, "Views"), /500 strong and 500 weak[\s\S]*1–10 of 1,000/);
  // A lone conflict stays in sight.
  await seeShades(page, 1000, [[100, 900, "high"]]);
  await screenshot(page, "console-thousand");

  const unchanged = await page.waitForResponse(/console\/matrices/);
  assert.equal(await unchanged.text(), "null");
  const whole = await site.call("GET", `admin/${site.path}/console/matrices`);
  assert.ok(JSON.stringify(whole).length < 200_000);

  const map = page.getByRole("application");
  await map.focus();
  for (let step = 0; step < 10; step++) await page.keyboard.press("Shift+ArrowDown");
  await page.keyboard.press("End");
  await page.keyboard.press("Shift+N");
  await see(chosenCell(page), /^agent-100 #\d+ and agent-900 #\d+ conflict.*\s+Overlap: flights\[-1\]/);
  for (let step = 0; step < 6; step++) await page.keyboard.press("+");
  await see(conflicts, /Showing rows 93–108 and columns 893–908/);
  await seeShades(page, 16, [
    [8, 8, "high"],
    [8, 7, "none"],
  ]);
  await screenshot(page, "console-thousand-zoomed");

  const canvas = page.locator("canvas");
  const middle = await cellFinder(page, 16);
  await canvas.dragTo(canvas, { sourcePosition: middle(8, 8), targetPosition: middle(3, 10) });
  await see(conflicts, /Showing rows 98–113 and columns 891–906/);
  await page.getByRole("button", { name: "Fit" }).click();

  await page.getByRole("searchbox").fill("AGENT-100, t-900,agent-555");
  await see(conflicts, /3 views, 1 pair in conflict.\n/);
  await seeRows(page, "Views", [["agent-100"], ["agent-555"], ["agent-900"]]);
  await seeShades(page, 3, [[0, 2, "high"]]);
});
