// What the console shows to the bearer of each kind of token.

import assert from "node:assert/strict";
import { test } from "node:test";
import { chosenCell, flights, region, Site, see, seeRows } from "./console-site.mjs";
import { openPage, screenshot } from "./support.mjs";

const secret = (name) => `${name}-secret-for-a-test-only`;
const REFUSED = [/status of 40[13]/];

async function guardedSite(t) {
  const settings = `
    [tokens.operator]
    secret = "${secret("operator")}"
    rights = "admin"
    [tokens.monitor]
    secret = "${secret("monitor")}"
    rights = "read"
    [tokens.morning]
    secret = "${secret("morning")}"
    components.airline = { rights = "write", within = { flights = { min = 1, max = 99 } } }`;
  const site = await Site.serve(t, { settings, token: secret("operator") });
  await site.define();
  await new Site(site, site.token, "hotel").define();
  await site.open("early", "weak", flights(1, 9));
  await site.open("earlier", "weak", flights(5, 20));
  await site.open("evening", "weak", flights(5, 500));
  return site;
}

async function signIn(page, token) {
  await page.getByLabel("Token", { exact: true }).fill(token);
  await page.keyboard.press("Enter");
}

test("a token is asked for, sent only as a header, kept for the tab and forgotten with what it showed", async (t) => {
  const site = await guardedSite(t);
  const page = await openPage(t, site.url, { expectedErrors: REFUSED });
  const urls = [];
  page.on("request", (request) => urls.push(request.url()));
  await signIn(page, "mistyped ✓");
  await see(page.getByRole("main"), /A token has only ASCII/);
  await signIn(page, secret("nobody"));
  await see(page.getByRole("main"), /does not know this token/);
  await screenshot(page, "console-token");
  await signIn(page, secret("operator"));
  await see(page.getByRole("banner"), /token operator/);
  await seeRows(page, "Views", [["early"], ["earlier"], ["evening"]]);

  await page.getByRole("combobox").selectOption("hotel");
  await page.reload();
  await see(region(page, "Views"), /No view is open/);
  const stored = () => page.evaluate(() => [Object.values(sessionStorage), localStorage.length, document.cookie]);
  assert.deepEqual(await stored(), [[secret("operator")], 0, ""]);
  await page.getByRole("combobox").selectOption("airline");
  await see(region(page, "Views"), /evening/);
  assert.deepEqual(
    [...urls, page.url()].filter((url) => url.includes("secret")),
    [],
  );

  await page.getByRole("button", { name: "Forget token" }).click();
  await see(page.getByRole("main"), /needs a token/);
  assert.deepEqual(await stored(), [[], 0, ""]);
  assert.doesNotMatch(await page.content(), /evening|hotel|operator/);
});

test("lesser tokens see what their rights allow, and are told what is missing", async (t) => {
  const site = await guardedSite(t);
  const page = await openPage(t, site.url, { expectedErrors: REFUSED });
  await signIn(page, secret("monitor"));
  await see(region(page, "Conflicts"), /3 views, 3 pairs/);
  await see(region(page, "Rates"), /Commits/);
  for (const name of ["Views", "Waiting", "Holding", "Recent rejections"]) {
    await see(region(page, name), /Not shown: this needs admin rights, and the token has read rights/);
  }

  await page.getByRole("button", { name: "Forget token" }).click();
  await signIn(page, secret("morning"));
  await seeRows(page, "Components", [["airline", "this server", "write, confined", "–"]]);
  await see(region(page, "Conflicts"), /2 views, 1 pair/);
  await see(region(page, "Rates"), /not shown: this needs admin rights/);
  await page.getByRole("application").press("ArrowRight");
  await see(
    chosenCell(page),
    /early #\d and earlier #\d conflict.*\s+The overlap is not shown: this needs admin rights/,
  );
  await see(page.getByRole("banner"), /Live/);
  await screenshot(page, "console-confined");
});

test("the console's routes refuse strangers, other components' tokens and bad input", async (t) => {
  const site = await guardedSite(t);
  for (const route of ["figures", "survey", "matrices", "overlap?a=1&b=2"]) {
    await new Site(site).call("GET", `admin/components/airline/console/${route}`, undefined, 401);
    await new Site(site, secret("morning")).call("GET", `admin/components/hotel/console/${route}`, undefined, 403);
    await site.call("GET", `admin/components/absent/console/${route}`, undefined, 404);
  }
  const path = "admin/components/airline/console";
  assert.match((await site.call("GET", `${path}/survey?filter=${"a".repeat(201)}`, undefined, 400)).detail, /filter/);
  assert.equal(await site.call("GET", `${path}/overlap?a=2&b=99`), null);
});

test("a relay holds the console to the root's tokens", async (t) => {
  const relay = await (await guardedSite(t)).relay(t);
  await relay.open("far", "weak", flights(1));
  const page = await openPage(t, relay.url, { expectedErrors: REFUSED });
  await signIn(page, secret("monitor"));
  await see(region(page, "Conflicts"), /1 view, 0 pairs/);
  await see(region(page, "Views"), /Not shown: this needs admin rights/);
});
