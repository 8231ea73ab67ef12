// What the tests of every page share: Chromium, child processes and screenshots. `scripts/test-pages` runs them.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { createInterface } from "node:readline";
import { after } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";

/** How long a condition may take. Only a failure waits this long. */
const PATIENCE_MS = 60_000;

const target = fileURLToPath(new URL("../../target/", import.meta.url));
const { chromium } = createRequire(join(target, "page-tests/"))("playwright-core");

/** One browser serves all of a file's tests. */
let browser;
after(async () => (await browser)?.close());

// A file past its deadline gets SIGTERM, which Playwright would swallow. The runner waits for the file's
// process, and for each child that shares its output.
const children = [];
process.on("SIGTERM", () => process.exit(1));
process.on("exit", () => {
  for (const child of children) child.kill("SIGKILL");
});

function launch() {
  const paths = process.env.PATH.split(delimiter).map((folder) => join(folder, "chromium"));
  const executablePath = paths.find(existsSync);
  assert.ok(executablePath, "chromium is not on the PATH");
  const args = [
    "--disable-background-networking",
    "--disable-component-update",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
  ];
  return chromium.launch({ executablePath, args });
}

/** The faults of each open page. */
const faultsOf = new WeakMap();

/**
 * Opens `url` in a fresh profile, until test `t` ends. The test fails on an uncaught error, an error in the
 * browser's console or a request to another origin.
 *
 * Chromium logs every failed request as an error: `expectedErrors` lists patterns for those that the test provokes.
 * The other options are those of Playwright's `newContext`, such as `viewport` and `colorScheme`.
 */
export async function openPage(t, url, { expectedErrors = [], ...options } = {}) {
  browser ??= launch();
  const context = await (await browser).newContext({ viewport: { width: 1280, height: 900 }, ...options });
  context.setDefaultTimeout(PATIENCE_MS);
  const { origin } = new URL(url);
  const faults = [];
  await context.route(
    (address) => address.origin !== origin,
    (route) => {
      faults.push(`a request left the origin: ${route.request().url()}`);
      return route.abort();
    },
  );
  context.on("weberror", (event) => faults.push(`uncaught: ${event.error().stack || event.error()}`));
  context.on("console", (message) => {
    const text = `${message.text()} (${message.location().url})`;
    const expected = expectedErrors.some((pattern) => pattern.test(text));
    if (message.type() === "error" && !expected) faults.push(`logged: ${text}`);
  });
  const page = await context.newPage();
  faultsOf.set(page, faults);
  whenEnded(t, async () => {
    await context.close();
    // A test that has failed already reports no second error, though this may be its cause.
    for (const fault of faults) t.diagnostic(fault);
    assert.deepEqual(faults, []);
  });
  await page.goto(url);
  return page;
}

/** Removes and returns what would fail the page's test so far. */
export function takeFaults(page) {
  return faultsOf.get(page).splice(0);
}

/**
 * Starts `program` from target/debug, until test `t` ends, and waits for the first URL that it prints.
 * Resolves to that `url`, the `child`, and `stop`, which kills it and waits until it is gone.
 */
export async function startProcess(t, program, args, env = {}) {
  const child = spawn(join(target, "debug", program), args, {
    env: { ...process.env, FLECC_LOG: "error", ...env },
    stdio: ["pipe", "pipe", "inherit"],
  });
  await once(child, "spawn");
  children.push(child);
  const ended = once(child, "exit");
  const stop = async () => {
    child.kill("SIGKILL");
    await ended;
  };
  whenEnded(t, stop);
  const url = await new Promise((resolve, reject) => {
    const lines = createInterface({ input: child.stdout });
    lines.on("line", (line) => {
      const found = line.match(/https?:\/\/127\.0\.0\.1:\d+/);
      if (found) resolve(found[0]);
    });
    lines.on("close", () => reject(new Error(`${program} ended without printing a URL`)));
  });
  return { url, child, stop };
}

/** A folder that is removed when test `t` ends. */
export function temporaryFolder(t) {
  const folder = mkdtempSync(join(tmpdir(), "flecc-pages-"));
  whenEnded(t, () => rmSync(folder, { recursive: true }));
  return folder;
}

const cleanups = new WeakMap();

/** Like `t.after`, but last in, first out, so that a page closes before its server. All run, even if one throws. */
export function whenEnded(t, cleanup) {
  if (!cleanups.has(t)) {
    cleanups.set(t, []);
    t.after(async () => {
      const errors = [];
      for (const step of cleanups.get(t).reverse()) {
        await Promise.resolve()
          .then(step)
          .catch((error) => errors.push(error));
      }
      if (errors.length > 0) throw errors[0];
    });
  }
  cleanups.get(t).push(cleanup);
}

/** Repeats `check` until it no longer throws, and resolves to its result. */
export async function eventually(check) {
  const deadline = Date.now() + PATIENCE_MS;
  for (;;) {
    try {
      return await check();
    } catch (error) {
      if (Date.now() > deadline) throw error;
      await sleep(50);
    }
  }
}

/** Writes `name`.png into the folder that FLECC_SCREENSHOTS names, if it names one. */
export async function screenshot(page, name, options = {}) {
  const folder = process.env.FLECC_SCREENSHOTS;
  if (!folder) return;
  mkdirSync(folder, { recursive: true });
  await page.screenshot({ path: join(folder, `${name}.png`), fullPage: true, ...options });
}
