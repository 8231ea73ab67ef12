// `airline-demo --web` below its page: who may use its routes, what they refuse, and how it ends.

import assert from "node:assert/strict";
import { once } from "node:events";
import { readdirSync } from "node:fs";
import { request } from "node:http";
import { text } from "node:stream/consumers";
import { test } from "node:test";
import { startDemo } from "./airline-support.mjs";

/** Unlike `fetch`, this sends any `Host`. With an action, it posts that. */
async function call(url, headers, action) {
  const options = { method: action ? "POST" : "GET", headers: { "content-type": "application/json", ...headers } };
  const [response] = await once(request(url, options).end(JSON.stringify(action)), "response");
  return { status: response.statusCode, headers: response.headers, body: await text(response) };
}

test("another site can neither read the board nor act", async (t) => {
  const { url } = await startDemo(t);
  const pause = { action: "set_shop", selling: false };
  const selling = async () => JSON.parse((await call(`${url}/board`)).body).selling;
  for (const headers of [
    { host: "shop.example", origin: "http://shop.example" },
    { host: "localhost.shop.example" },
    { origin: "http://shop.example" },
    { origin: "http://127.0.0.1:1" },
    { origin: "null" },
    { "sec-fetch-site": "cross-site" },
  ]) {
    const answers = [await call(`${url}/board`, headers), await call(`${url}/actions`, headers, pause)];
    assert.deepEqual([answers[0].status, answers[1].status], [403, 403], JSON.stringify(headers));
  }
  assert.equal(await selling(), true);
  const own = { host: "localhost:8080", origin: "http://localhost:8080" };
  assert.equal((await call(`${url}/actions`, own, pause)).status, 204);
  assert.equal(await selling(), false);

  const linked = await call(url, { "sec-fetch-site": "cross-site" });
  assert.equal(linked.status, 200);
  assert.match(linked.headers["content-security-policy"], /default-src 'none'.*frame-ancestors 'none'/);
});

test("a bad action gets an error that names the cause", async (t) => {
  const { url } = await startDemo(t);
  for (const [action, status, cause] of [
    [{ action: "fly" }, 400, /unknown variant `fly`/],
    [{ action: "set_mode", agent: 0, mode: "firm" }, 400, /unknown variant `firm`/],
    [{ action: "set_mode", agent: 3, mode: "weak" }, 422, /there is no agent 3/],
    [{ action: "sell", agent: 0, flight: "99" }, 422, /flight "99" is not on the board/],
    [{ action: "set_pull_trigger", agent: 0, expression: "" }, 422, /the pull trigger/],
    [{ action: "set_pull_trigger", agent: 0, expression: "t".repeat(20_000) }, 413, /larger than allowed|limit/],
  ]) {
    const answer = await call(`${url}/actions`, {}, action);
    assert.equal(answer.status, status, answer.body);
    assert.match(answer.body, cause);
  }
});

test("Ctrl-C ends it cleanly, with a sale pending and a connection open", async (t) => {
  const { url, child, temporary } = await startDemo(t);
  assert.equal((await call(`${url}/actions`, {}, { action: "race", mode: "weak" })).status, 204);
  assert.equal(readdirSync(temporary).length, 1);
  child.kill("SIGINT");
  assert.deepEqual(await once(child, "exit"), [0, null]);
  assert.deepEqual(readdirSync(temporary), []);
});
