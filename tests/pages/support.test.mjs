// The checks that every page's tests rely on can fail.

import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { test } from "node:test";
import { eventually, openPage, takeFaults, whenEnded } from "./support.mjs";

async function serve(t, html) {
  const server = createServer((_, response) => response.setHeader("Content-Type", "text/html").end(html));
  await once(server.listen(0, "127.0.0.1"), "listening");
  whenEnded(t, () => server.close());
  return `http://127.0.0.1:${server.address().port}`;
}

test("an uncaught error, a logged error and a request to another origin are faults", async (t) => {
  const other = await serve(t, "");
  const url = await serve(t, `<img src="${other}/a"><script>console.error("b"); throw new Error("c")</script>`);
  const page = await openPage(t, url, { expectedErrors: [/ERR_FAILED/] });
  const faults = [];
  await eventually(() => {
    faults.push(...takeFaults(page));
    assert.deepEqual(faults.map((fault) => fault.split(":")[0]).sort(), [
      "a request left the origin",
      "logged",
      "uncaught",
    ]);
  });
});
