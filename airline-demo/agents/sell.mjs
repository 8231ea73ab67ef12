#!/usr/bin/env node
// Runs the JavaScript agent once. Exits with 0 if it bought the seats, 1 if too few are free, and 2 on
// an error. Sends $FLECC_TOKEN if set.

import { Agent } from "./agent.mjs";

const [url, ...numbers] = process.argv.slice(2);
const [flight = Number.NaN, wanted = 0] = numbers.map(Number);
if (!url || numbers.length !== 2 || ![flight, wanted].every(Number.isSafeInteger) || wanted < 1) {
  console.error("usage: sell.mjs URL FLIGHT SEATS");
  process.exit(2);
}

const agent = new Agent(url, process.env.FLECC_TOKEN);
try {
  await agent.open();
  try {
    for (const [key, { seats, sold }] of await agent.browse()) console.log(`flight ${key}: ${seats - sold} free`);
    const { bought, free } = await agent.buy(flight, wanted);
    console.log(bought ? `bought ${wanted} on flight ${flight}` : `refused: flight ${flight} has ${free} free`);
    process.exitCode = bought ? 0 : 1;
  } finally {
    await agent.close();
  }
} catch (error) {
  console.error(String(error));
  process.exitCode = 2;
}
