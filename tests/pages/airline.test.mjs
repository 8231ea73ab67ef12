// The page of `airline-demo --web`, used as a visitor uses it.

import assert from "node:assert/strict";
import { test } from "node:test";
import { agrees, button, freeSeats, pauseShop, setTrigger, shows, visit } from "./airline-support.mjs";
import { eventually, screenshot } from "./support.mjs";

const REFUSED_ACTION = /status of 422/;

const sum = (numbers) => numbers.reduce((total, number) => total + number);
const raceSteps = (page) => page.locator("#race-steps li").allTextContents();
const sellLastSeat = (agent) => agent.getByRole("button", { name: /^Sell/ }).last().click();

/** A flight's free seats, asked of the Flecc server that the page links to. */
async function storedFreeSeats(page, id) {
  const server = await page.getByRole("link", { name: "Directory console" }).getAttribute("href");
  const { value } = await (await fetch(`${server}v1/components/airline/items/flights/${id}`)).json();
  return value.seats - value.sold;
}

test("a weak agent lags without a click, and catches up as its trigger and its mode say", async (t) => {
  const { page, airline, agents } = await visit(t, { expectedErrors: [REFUSED_ACTION] });
  const [weak, strong] = agents;
  await shows(weak, /\d sales? behind/);

  await setTrigger(weak, "false");
  await shows(weak, "In force: false");
  await shows(weak.locator("figure"), /[3-9] sales behind/);
  await pauseShop(page);
  const truth = await freeSeats(airline);
  const behind = sum(await freeSeats(weak)) - sum(truth);
  assert.equal(await weak.locator(".behind").textContent(), `${behind} sales behind`);
  assert.deepEqual(await freeSeats(strong), truth);

  await button(weak, "Strong").click();
  await shows(weak, "Never stale");
  assert.deepEqual(await freeSeats(weak), truth);

  await button(weak, "Weak").click();
  await shows(weak, "In force: false");
  await strong.getByRole("button", { name: "Sell a seat on FL101" }).click();
  await shows(strong, "FL101 sold and confirmed.");
  assert.deepEqual(await freeSeats(weak), truth);
  assert.deepEqual(await freeSeats(airline), truth.with(0, truth[0] - 1));

  await setTrigger(weak, "unseen > 0");
  await agrees(weak, airline);

  await setTrigger(weak, "unsen > 0");
  await shows(weak.getByRole("alert"), /the pull trigger `unsen > 0`: .*its variables are t, pending, unseen/);
  await shows(weak, "Still in force: unseen > 0");
  await screenshot(page, "airline-bad-trigger");
  await strong.getByRole("button", { name: "Sell a seat on FL101" }).click();
  await eventually(async () => assert.equal((await freeSeats(weak))[0], truth[0] - 2));
  assert.equal(await page.locator("#guide .done").count(), 3);

  await setTrigger(weak, "1 / (t - t) > 0");
  await shows(weak.getByRole("alert"), /Division by zero/);
});

test("one agent gets the last seat: at once if strong, and after a rejection if weak", async (t) => {
  const { page, agents } = await visit(t);
  await button(page, "Race in strong mode").click();
  await shows(page, /In strong mode, Agent [12] got the seat at once\. FL104 .* No seat was oversold\./);
  assert.match(
    (await raceSteps(page)).join("\n"),
    /^Agent (\d)’s sale is committed.*\nAgent (?!\1)\d sees that the seat is gone.*$/,
  );

  await button(page, "Race in weak mode").click();
  await shows(page, /In weak mode, Agent [12] got the seat once .* FL105 .* No seat was oversold\./);
  const steps = await raceSteps(page);
  const [winner, loser] = steps.map((step) => step.slice(0, "Agent 1".length));
  assert.notEqual(winner, loser);
  assert.equal(steps.length, 4);
  assert.match(steps[0], /believes that it has the seat/);
  assert.match(steps[1], /believes that it has the seat/);
  assert.match(steps[2], new RegExp(`^${winner}’s sale is committed`));
  assert.match(steps[3], new RegExp(`^${loser}’s sale is rejected and handed back.*the flight has changed`));
  assert.deepEqual([(await freeSeats(agents[0]))[3], (await freeSeats(agents[1]))[3]], [0, 0]);
  assert.equal(await page.locator("#step-race.done").count(), 1);
  await screenshot(page, "airline-race");

  assert.deepEqual([await storedFreeSeats(page, 4), await storedFreeSeats(page, 5)], [0, 0]);
  const audit = await page.locator(".audit dd").allTextContents();
  assert.deepEqual(audit, [audit[1], audit[0], "0"]);
});

test("a seat sold by hand on stale figures is handed back, and a reset starts afresh", async (t) => {
  const { page, airline, agents } = await visit(t);
  const [weak, strong] = agents;
  await pauseShop(page);
  await setTrigger(weak, "false");
  await sellLastSeat(strong);
  await sellLastSeat(weak);
  await shows(weak, "FL104 sold on stale figures: rejected and handed back.");
  await sellLastSeat(strong);
  await shows(strong, "FL104 is full: not sold.");

  await button(page, "Offer a last seat to sell by hand").click();
  await shows(airline, "FL105");
  await sellLastSeat(weak);
  await shows(weak, "FL105 sold and confirmed.");
  assert.equal((await freeSeats(airline))[3], 0);

  await weak.getByRole("button", { name: "Sell a seat on FL101" }).click();
  await button(page, "Reset").click();
  await shows(weak, "In force: t > 5000");
  assert.equal(await weak.getByLabel("Pull trigger").inputValue(), "t > 5000");
  assert.equal(await page.locator(".sales li").count(), 0);
  assert.equal((await freeSeats(airline))[3], 1);
  assert.deepEqual([await storedFreeSeats(page, 4), await storedFreeSeats(page, 5)], [1, 50]);
  const audit = await page.locator(".audit dd").allTextContents();
  assert.deepEqual(audit, [audit[1], audit[0], "0"]);
  await shows(weak, /\d sales? behind/);
});

test("it works by keyboard at 360 px in the dark, and says when the demo has gone", async (t) => {
  const options = { viewport: { width: 360, height: 740 }, colorScheme: "dark", expectedErrors: [/net::ERR_/] };
  const { demo, page, agents } = await visit(t, options);
  const tabTo = async (control) => {
    for (let stops = 0; stops < 50; stops++) {
      await page.keyboard.press("Tab");
      if (await control.evaluate((element) => element === document.activeElement)) return;
    }
    assert.fail(`Tab does not reach ${control}`);
  };
  await tabTo(page.getByRole("link", { name: "Edit its pull trigger" }));
  await page.keyboard.press("Enter");
  await page.keyboard.press("ControlOrMeta+a");
  await page.keyboard.type("t > 9000\n");
  await shows(agents[0], "In force: t > 9000");
  await tabTo(button(agents[2], "Strong"));
  await page.keyboard.press("Space");
  await agents[2].getByRole("button", { name: "Strong", pressed: true }).waitFor();
  await tabTo(button(page, "Race in strong mode"));
  await page.keyboard.press("Enter");
  await shows(page, "No seat was oversold.");
  assert.equal(await page.evaluate(() => document.activeElement.id), "race-strong");
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360);
  await screenshot(page, "airline-narrow");

  await demo.stop();
  await shows(page.getByRole("alert"), "The demo does not answer.");
});

test("a schedule's names are text, and its flights follow one another until none is left", async (t) => {
  const markup = "<img src=x onerror=alert(1)>";
  const rows = [
    "1,1,,",
    "2,1,,",
    "3,1,,",
    "4,0,,",
    `9007199254740993,2,${markup},<b>Oslo`,
    "9007199254740995,1,Spare,",
  ];
  const schedule = ["id,seats,flight,origin", ...rows].join("\n");
  const { page, airline, agents } = await visit(t, { schedule, expectedErrors: [REFUSED_ACTION] });
  await shows(airline, "<b>Oslo");
  await sellLastSeat(agents[1]);
  await shows(agents[1], `${markup} sold and confirmed.`);
  await setTrigger(agents[0], markup);
  await shows(agents[0].getByRole("alert"), markup);
  assert.equal(await page.locator("main img").count(), 0);

  await shows(airline, "Spare");
  await shows(airline, "the schedule has no flight left");
  await button(page, "Race in weak mode").click();
  await shows(page.getByRole("alert"), "the schedule has no flight left; reset the demo");
});

test("a lagging weak agent stands beside a strong one on a wide screen", async (t) => {
  const { page, agents } = await visit(t, { viewport: { width: 1200, height: 800 } });
  const [weak, strong] = await Promise.all(agents.map((agent) => agent.boundingBox()));
  assert.ok(weak.y === strong.y && weak.x + weak.width < strong.x);
  // Only the picture needs the charts full, and a lag that a slow machine may never reach between two pulls.
  const isPictured = Boolean(process.env.FLECC_SCREENSHOTS);
  if (isPictured) await page.waitForTimeout(20_000);
  await shows(agents[0].locator("figure"), isPictured ? /[6-9] sales behind/ : /\d sales? behind/);
  await screenshot(page, "airline");
  assert.equal(await agents[1].locator(".behind").textContent(), "Up to date");
});
