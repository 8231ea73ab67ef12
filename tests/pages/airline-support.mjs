// The live airline as a process, and the parts of its page by the names that a visitor sees.

import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { eventually, openPage, startProcess, temporaryFolder } from "./support.mjs";

/** Starts the demo, on `schedule` if there is one. Its store lies in `temporary`. */
export async function startDemo(t, schedule) {
  const args = ["--web", "--listen", "127.0.0.1:0"];
  if (schedule) {
    const file = join(temporaryFolder(t), "flights.csv");
    writeFileSync(file, schedule);
    args.push("--flights", file);
  }
  const temporary = temporaryFolder(t);
  return { ...(await startProcess(t, "airline-demo", args, { TMPDIR: temporary })), temporary };
}

export async function visit(t, { schedule, ...options } = {}) {
  const demo = await startDemo(t, schedule);
  const page = await openPage(t, demo.url, options);
  const [airline, ...agents] = ["The airline", "Agent 1", "Agent 2", "Agent 3"].map((name) =>
    page.getByRole("region", { name, exact: true }),
  );
  await agents[2].waitFor();
  return { demo, page, airline, agents };
}

export const button = (parent, name) => parent.getByRole("button", { name, exact: true });

export const shows = (parent, text) => parent.getByText(text).first().waitFor();

export const freeSeats = async (card) => (await card.locator(".free").allTextContents()).map(Number);

export const agrees = (agent, airline) =>
  eventually(async () => assert.deepEqual(await freeSeats(agent), await freeSeats(airline)));

export async function setTrigger(agent, expression) {
  await agent.getByLabel("Pull trigger").fill(expression);
  await button(agent, "Set").click();
}

export async function pauseShop(page) {
  await button(page, "Pause the online shop").click();
  await shows(page, "The online shop is paused.");
}
