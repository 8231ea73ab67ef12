// Makes the picture in docs/console.md, of a server under a little load. It is run only when it is named.

import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { cellFinder, change, chosenCell, flights, openForBusiness, Site, see } from "./console-site.mjs";
import { openPage, screenshot } from "./support.mjs";

const LOAD_MS = 25_000;

test("the console of a busy airline", async (t) => {
  const site = await Site.serve(t);
  const { prague, milan, rome, kiosk } = await openForBusiness(site);
  const page = await openPage(t, site.url, { viewport: { width: 1200, height: 900 } });
  for (const start = Date.now(); Date.now() < start + LOAD_MS;) {
    for (const agent of [prague, milan]) await (await agent.section("write", flights(55)))(change(55));
    await rome.pull();
    if (Math.random() < 0.03) await kiosk.push(change(44), 409);
    await sleep(100 + 60 * Math.sin((Date.now() - start) / 2500));
  }
  await page.locator("canvas").click({ position: (await cellFinder(page, 15))(4, 2) });
  await see(chosenCell(page), /Overlap/);
  const { y, height } = await page.getByRole("region", { name: "Conflicts" }).boundingBox();
  const scrolled = await page.evaluate(() => scrollY);
  await screenshot(page, "console", { clip: { x: 0, y: 0, width: 1200, height: scrolled + y + height + 12 } });
});
