// The console on real relays and nodes.

import assert from "node:assert/strict";
import { test } from "node:test";
import { change, chosenCell, flights, region, rows, Site, see, seeRows, UNREACHABLE } from "./console-site.mjs";
import { startPostgres } from "./postgres.mjs";
import { eventually, openPage, screenshot } from "./support.mjs";

test("a relay shows its own views and the directory above, which shows the relay", async (t) => {
  const root = await Site.serve(t);
  await root.define();
  const relay = await root.relay(t);
  const page = await openPage(t, relay.url, { expectedErrors: [/status of 503/] });
  await see(page.getByRole("banner"), new RegExp(`Relay of ${root.url}`));
  await see(region(page, "Views"), /No view is open/);

  const near = await root.open("near", "strong", flights(1, 9));
  const far = await relay.open("far", "strong", flights(1, 9));
  await (await relay.open("reader", "weak", flights(5, 20))).pull();
  const endNear = await near.section("write", flights(7));
  const granted = far.section("write", flights(7));
  await seeRows(page, "Waiting", [["far", "write flights[7]", "the directory above"]]);
  await endNear(change(7));
  await granted;
  await seeRows(page, "Holding", [["far", "exclusive flights[7]"]]);
  await seeRows(page, "Views", [
    ["far", "strong"],
    ["reader", "weak", "flights[5..=20]", "1 commit"],
  ]);
  await see(region(page, "Conflicts"), /2 views, 1 pair in conflict/);
  await see(region(page, "Nodes and relays"), /this relay\s+ready[\s\S]*directory above\s+connected \d+ far call/);

  const rootPage = await openPage(t, root.url, { expectedErrors: UNREACHABLE });
  await see(region(rootPage, "Nodes and relays"), /Relay #\d+\s+relay below\s+connected/);
  await see(region(rootPage, "Holding"), /flecc:relay #\d+\s+exclusive flights\[7\]/);
  await screenshot(page, "console-relay");
  await root.stop();
  await see(region(page, "Nodes and relays"), /directory above\s+cut off/);
});

test("a node shows the nodes and the owners, and a component that the other node owns", async (t) => {
  const store = await startPostgres(t);
  const owner = await Site.serve(t, { store });
  await owner.define();
  // The component has its owner before the other node joins, and so stays there.
  const holder = await owner.open("holder", "strong", flights(1, 9));
  const node = await Site.serve(t, { store });
  const page = await openPage(t, node.url, { expectedErrors: [/status of 503/] });
  await see(page.getByRole("banner"), /Node · version/);

  await owner.put(7);
  await holder.section("write", flights(7));
  (await owner.open("waiter", "strong", flights(5, 20))).section("write", flights(7)).catch(() => {});
  await seeRows(page, "Components", [["airline", owner.url, "admin", "2 strong, 0 weak"]]);
  const nodes = [
    [owner.url, "node", "live owns 1 component"],
    [node.url, "this node", "live owns 0 components"],
  ];
  await eventually(async () => assert.deepEqual((await rows(page, "Nodes and relays")).sort(), nodes.sort()));

  // Each of the page's routes is answered by the owner.
  await seeRows(page, "Waiting", [["waiter", "write flights[7]", "held by holder"]]);
  await see(region(page, "Rates"), /Commits[^a-z]+per second\s+1 in all/);
  await see(region(page, "Conflicts"), /2 views, 1 pair in conflict/);
  await page.getByRole("application").press("ArrowRight");
  await see(chosenCell(page), /Overlap: flights\[5..=9\]/);
  await screenshot(page, "console-nodes");
});
