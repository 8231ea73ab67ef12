// A real PostgreSQL on loopback, run by the same shell as that of the Rust tests in tests/src/postgres.

import assert from "node:assert/strict";
import { execFileSync, spawn, spawnSync } from "node:child_process";
import { randomInt } from "node:crypto";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { appendFileSync, existsSync, readdirSync, readFileSync } from "node:fs";
import { createServer } from "node:net";
import { delimiter, join, resolve } from "node:path";
import { createInterface } from "node:readline";
import { eventually, whenEnded } from "./support.mjs";

const KEEPER = readFileSync(new URL("../src/postgres/keeper.sh", import.meta.url), "utf8");
const DEBIAN = "/usr/lib/postgresql";

function findPrograms() {
  const versions = existsSync(DEBIAN) ? readdirSync(DEBIAN).sort((a, b) => b - a) : [];
  const folders = [
    process.env.FLECC_POSTGRES_BIN,
    spawnSync("pg_config", ["--bindir"], { encoding: "utf8" }).stdout?.trim(),
    ...versions.map((version) => join(DEBIAN, version, "bin")),
    ...process.env.PATH.split(delimiter),
  ];
  const found = folders.find((folder) => folder && existsSync(join(folder, "initdb")));
  assert.ok(found, "PostgreSQL is not installed: name its programs' folder in FLECC_POSTGRES_BIN");
  return resolve(found);
}

/** PostgreSQL refuses to run as root. */
function unprivileged() {
  const id = (which) => Number(execFileSync("id", [which, "nobody"], { encoding: "utf8" }));
  return process.geteuid() === 0 ? { uid: id("-u"), gid: id("-g") } : {};
}

/** A port below those that the system hands out. The UDP port of that number tells other tests that it is taken. */
function claimPort(t) {
  return eventually(async () => {
    const [port, claim] = [randomInt(20_000, 30_000), createSocket("udp4")];
    whenEnded(t, () => claim.close());
    await once(claim.bind(port, "127.0.0.1"), "listening");
    const probe = createServer();
    await once(probe.listen(port, "127.0.0.1"), "listening");
    await once(probe.close(), "close");
    return port;
  });
}

/** Starts a server, until test `t` ends, and resolves to what `--store` takes. */
export async function startPostgres(t) {
  const port = await claimPort(t);
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith("PG"));
  const keeper = spawn("/bin/sh", ["-c", KEEPER, "keeper", findPrograms()], {
    ...unprivileged(),
    cwd: "/",
    detached: true,
    env: { ...Object.fromEntries(inherited), LC_ALL: "C" },
    stdio: ["pipe", "pipe", "inherit"],
  });
  await once(keeper, "spawn");
  const ended = once(keeper, "exit");
  whenEnded(t, () => {
    keeper.stdin.end();
    return ended;
  });
  const answers = createInterface({ input: keeper.stdout })[Symbol.asyncIterator]();
  const { value: folder } = await answers.next();
  assert.ok(folder, "no temporary folder for PostgreSQL");
  const order = async (word) => {
    keeper.stdin.write(`${word}\n`);
    const { value } = await answers.next();
    assert.equal(value, "done", `cannot ${word} PostgreSQL:\n${readFileSync(join(folder, "log"))}`);
  };
  await order("create");
  const settings = [
    "listen_addresses = '127.0.0.1'",
    `port = ${port}`,
    "unix_socket_directories = ''",
    "dynamic_shared_memory_type = mmap",
  ];
  appendFileSync(join(folder, "data", "postgresql.conf"), `${settings.join("\n")}\n`);
  await order("start");
  return `postgres://postgres@127.0.0.1:${port}/postgres?connect_timeout=60`;
}
