// The console's tables, figures and polling, on a real server.

import assert from "node:assert/strict";
import { test } from "node:test";
import {
  assertNoSidewaysScroll,
  change,
  chosenCell,
  flights,
  openForBusiness,
  region,
  rows,
  Site,
  see,
  seeRows,
  UNREACHABLE,
} from "./console-site.mjs";
import { eventually, openPage, screenshot } from "./support.mjs";

test("components and views come, fall behind, catch up, change mode and go, without a reload", async (t) => {
  const site = await Site.serve(t);
  const page = await openPage(t, site.url);
  await see(page.getByRole("main"), /no component yet/);
  await site.define();
  await see(region(page, "Views"), /No view is open/);

  const browser = await site.open("browser", "weak", flights(1, 9));
  const watcher = await site.open("watcher", "weak", flights(3, 4), { triggers: { pull: "unseen > 100" } });
  await watcher.pull();
  const seeLag = (first, second) =>
    seeRows(page, "Views", [
      ["browser", "weak", "flights[1..=9]", first],
      ["watcher", "weak", "flights[3..=4]", second],
    ]);
  await seeLag("no copy yet", "0 commits");
  await browser.pull();
  for (const flight of [1, 2, 3]) await site.put(flight);
  await browser.push(change(9));
  // A view's own commit does not put it behind.
  await seeLag("3 commits", "1 to its items, of 4 commits");
  await browser.pull();
  await seeLag("0 commits", "1 to its items, of 4 commits");

  await browser.change({ mode: "strong" });
  await watcher.close();
  await seeRows(page, "Views", [["browser", "strong", "flights[1..=9]", "current"]]);
  await seeRows(page, "Components", [["airline", "this server", "admin", "1 strong, 0 weak"]]);
});

test("a view is at least as far behind as it has missed commits to its own items", async (t) => {
  const site = await Site.serve(t);
  await site.define();
  const view = await site.open("watcher", "weak", flights(1, 9), { triggers: { pull: "unseen > 100" } });
  await view.pull();
  for (const flight of [1, 2]) await site.put(flight);
  // This fetches only part of the view.
  await view.section("read", flights(9));
  const [{ behind, unseen }] = (await site.call("GET", `admin/${site.path}/console/survey`)).views;
  assert.deepEqual({ behind, unseen }, { behind: 0, unseen: 2 });
  const page = await openPage(t, site.url);
  await seeRows(page, "Views", [["watcher", "weak", "flights[1..=9]", "2 to its items, of 2 commits"]]);
});

test("a waiter shows whom it waits on, and a holder who wants its grant", async (t) => {
  const site = await Site.serve(t);
  await site.define();
  const [first, second, third] = [
    await site.open("first", "strong", flights(1, 9)),
    await site.open("second", "strong", flights(1, 9)),
    await site.open("third", "weak", flights(1, 9)),
  ];
  const page = await openPage(t, site.url);
  const endRead = await first.section("read", flights(1, 2));
  const endWrite = await first.section("write", flights(7));
  await seeRows(page, "Holding", [["first", "exclusive flights[7] shared flights[1..=2]", ""]]);

  const granted = second.section("write", flights(7, 8));
  await seeRows(page, "Waiting", [["second", "write flights[7..=8]", "held by first"]]);
  const pushed = third.push(change(8));
  await seeRows(page, "Waiting", [
    ["second", "write flights[7..=8]", "held by first"],
    ["third", "push flights[8]", "queued behind second"],
  ]);
  await seeRows(page, "Holding", [
    ["first", "exclusive flights[7] shared flights[1..=2] recalled flights[7]", "second"],
  ]);
  await eventually(async () => assert.match((await rows(page, "Waiting"))[0][3], /^\d+ s$/));

  await Promise.all([endRead(), endWrite()]);
  const end = await granted;
  await seeRows(page, "Waiting", [["third", "push flights[8]", "held by second"]]);
  await end();
  await pushed;
  await see(region(page, "Waiting"), /Nobody is waiting/);
});

test("rates and latencies follow the traffic, and the latest hundred rejections are kept", async (t) => {
  const site = await Site.serve(t);
  await site.define();
  const view = await site.open("hasty", "weak", flights(1, 9));
  const page = await openPage(t, site.url);
  const commits = region(page, "Rates").locator("dl > div", { hasText: "Commits" });
  await see(commits, /\b0 per second\s+0 in all/);
  let made = 0;
  await eventually(async () => {
    await site.put(1, { sold: ++made });
    assert.ok(Number((await commits.innerText()).match(/([\d.]+) per second/)?.[1]) > 0);
  });
  await see(commits, new RegExp(`\\b${made} in all`));
  await eventually(async () => {
    await site.put(1);
    assert.match((await rows(page, "Latencies"))[2].join("|"), /^Push or call\|[1-9]\d*\|[\d.]+ m?s\|≤ .*\|≤ /);
  });

  await site.put(2);
  for (let attempt = 0; attempt < 100; attempt++) await view.push(change(1), 409);
  await view.push(change(2), 409);
  await see(region(page, "Rates"), /Rejections[^a-z]+per second\s+101 in all/);
  await see(region(page, "Recent rejections"), /When\s+hasty #\d+\s+conflict .*flights\W2\b[\s\S]*1–5 of 100/);
});

test("polling rests while paused or hidden, and takes neither focus nor scroll", async (t) => {
  const site = await Site.serve(t);
  await openForBusiness(site);
  const page = await openPage(t, site.url);
  // Each of these has its own time of arrival, and moves what is below it.
  await see(region(page, "Rates"), /Commits[^a-z]+per second\s+3 in all/);
  await see(region(page, "Conflicts"), /15 views[\s\S]*both strong/);
  await eventually(async () => assert.equal((await rows(page, "Waiting")).length, 2));
  const next = page.getByRole("button", { name: "Next page of views" });
  await next.press("Enter");
  await see(region(page, "Views"), /11–15 of 15/);
  const place = (await next.boundingBox()).y;
  await site.put(90);
  await see(region(page, "Rates"), /Commits[^a-z]+per second\s+4 in all/);
  assert.ok(await next.evaluate((button) => button === document.activeElement));
  assert.equal((await next.boundingBox()).y, place);

  // The page's timers are wound forward, so that it need not be watched for long.
  await page.clock.install();
  const setHidden = (value) =>
    page.evaluate((value) => {
      Object.defineProperty(document, "hidden", { value, configurable: true });
      document.dispatchEvent(new Event("visibilitychange"));
    }, value);
  const press = (name) => page.getByRole("button", { name }).press("Enter");
  await page.evaluate(() => {
    const { fetch } = window;
    window.fetches = 0;
    window.fetch = (...request) => ++window.fetches && fetch(...request);
  });
  const fetches = () => page.evaluate(() => window.fetches);
  for (const [rest, wake] of [
    [() => press("Pause"), () => press("Resume")],
    [() => setHidden(true), () => setHidden(false)],
  ]) {
    const busy = await fetches();
    await eventually(async () => assert.ok((await fetches()) > busy + 8));
    await rest();
    const before = await fetches();
    await page.clock.runFor(5000);
    assert.equal(await fetches(), before);
    await wake();
    assert.ok((await fetches()) > before);
  }
});

test("the page says when the server cannot be reached, and recovers with it", async (t) => {
  const site = await Site.serve(t);
  await site.define();
  await site.open("before", "weak", flights(1));
  const page = await openPage(t, site.url, { expectedErrors: UNREACHABLE });
  await seeRows(page, "Views", [["before"]]);
  await site.stop();
  await see(page.getByRole("alert"), /out of date: the server cannot be reached/);
  await see(page.getByRole("banner"), /Not live/);
  await screenshot(page, "console-unreachable");
  await site.again();
  await site.open("after", "weak", flights(1));
  await seeRows(page, "Views", [["after"]]);
  await see(page.getByRole("banner"), /Live/);
});

test("names and values that look like markup or paths stay text", async (t) => {
  const component = "<b>a/b?c#d%</b>";
  const names = ["<img src=x onerror=alert(1)>", "</td><script>alert(2)</script>", "__proto__", "w".repeat(300)];
  const site = await Site.serve(t, { component });
  await site.define({
    properties: { "<i>p</i>": { key: "string", merge: { script: "throw incoming" } } },
    static_conflicts: [[names[0], names[2], 1]],
  });
  const set = { "<i>p</i>": { values: ["<u>k</u>"] } };
  const views = [];
  for (const name of names) views.push(await site.open(name, "strong", set));
  await views[1].push([{ property: "<i>p</i>", key: "<u>k</u>", value: "<s>v</s>" }], 409);
  await views[0].section("write", set);
  views[3].section("write", set).catch(() => {});

  const page = await openPage(t, site.url, { viewport: { width: 360, height: 740 } });
  const covers = '<i>p</i>["<u>k</u>"]';
  await seeRows(
    page,
    "Views",
    names.map((name) => [name, "strong", covers]),
  );
  await seeRows(page, "Waiting", [[names[3], `write ${covers}`, `held by ${names[0]}`]]);
  await seeRows(page, "Components", [[component]]);
  await see(region(page, "Recent rejections"), /<script>alert\(2\)<\/script>[\s\S]*<s>v<\/s>/);
  await page.getByRole("application").press("ArrowRight");
  await see(chosenCell(page), /<img src=x .* and <\/td><script>[\s\S]*Overlap: <i>p<\/i>\["<u>k<\/u>"\]/);
  assert.equal(await page.locator("main :is(b, i, u, s, img, script)").count(), 0);
  await assertNoSidewaysScroll(page);
});

test("a narrow screen shows everything without sideways scroll, in light and dark", async (t) => {
  const site = await Site.serve(t);
  await openForBusiness(site);
  const page = await openPage(t, site.url, { viewport: { width: 360, height: 740 } });
  await see(region(page, "Waiting"), /porto[\s\S]*held by lisbon/);
  await see(region(page, "Conflicts"), /15 views/);
  const backgrounds = new Set();
  for (const colorScheme of ["light", "dark"]) {
    await page.emulateMedia({ colorScheme });
    backgrounds.add(await page.evaluate(() => getComputedStyle(document.body).backgroundColor));
    for (const width of [360, 640, 1000]) {
      await page.setViewportSize({ width, height: 740 });
      await assertNoSidewaysScroll(page);
      await screenshot(page, `console-${width}-${colorScheme}`);
    }
  }
  assert.equal(backgrounds.size, 2);
});

test("Tab reaches every control, and each has a name", async (t) => {
  const site = await Site.serve(t);
  await openForBusiness(site);
  const page = await openPage(t, site.url);
  await see(page.getByRole("main"), /15 views[\s\S]*1–10 of 15/);
  const controls = [
    ["button", "Pause"],
    ["combobox", "Component"],
    ["searchbox", "Filter views"],
    ["radio", "Effective"],
    ["button", "Zoom out"],
    ["button", "Zoom in"],
    ["button", "Fit"],
    ["application", "Conflict matrix"],
    ...["View", "Mode", "Behind", "Last fetch", "Previous page of views", "Next page of views"].map((name) => [
      "button",
      name,
    ]),
  ];
  for (const [role, name] of controls) {
    await page.keyboard.press("Tab");
    assert.ok(
      await page.getByRole(role, { name, exact: true }).evaluate((own) => own === document.activeElement),
      name,
    );
  }
  await page.getByRole("button", { name: "View", exact: true }).press("Enter");
  assert.deepEqual(
    (await rows(page, "Views")).slice(0, 2).map(([view]) => view.split(" ")[0]),
    ["auditor", "berlin"],
  );
});

test("the page asks only its own server, and its policy allows nothing else", async (t) => {
  const site = await Site.serve(t);
  await site.define();
  const page = await openPage(t, site.url);
  await see(region(page, "Views"), /No view is open/);
  const loaded = await page.evaluate(() => performance.getEntriesByType("resource").map(({ name }) => name));
  assert.deepEqual([...new Set(loaded.map((url) => new URL(url).origin))], [site.url]);
  const files = loaded.filter((url) => url.startsWith(`${site.url}/console/`));
  assert.ok(files.length > 10);
  for (const url of [site.url, ...files]) {
    const { headers } = await fetch(url);
    assert.match(headers.get("Content-Security-Policy"), /^default-src 'none';.*frame-ancestors 'none'/);
    assert.doesNotMatch(headers.get("Content-Security-Policy"), /unsafe|\*|http/);
    assert.equal(headers.get("X-Content-Type-Options"), "nosniff");
  }
});
