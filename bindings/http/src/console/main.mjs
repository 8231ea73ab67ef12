// Runs the console: the token, the choice of a component, the polling, and word of what has gone wrong.

import { get, getOf, hasToken, setToken } from "./api.mjs";
import { Conflicts } from "./conflicts.mjs";
import { find, part, refill, setText } from "./dom.mjs";
import { showFigures, withholdFigures } from "./figures.mjs";
import { Poller } from "./poller.mjs";
import { showServers } from "./servers.mjs";
import { showSurvey, withholdSurvey } from "./survey.mjs";

/** @import {Failure, FarLink, Figures, Status, Survey, View} from "./api.mjs" */

const INTERVAL_MS = 1000;
const STATUS_INTERVAL_MS = 2000;
const TYPING_MS = 200;

const chooser = find("component", HTMLSelectElement);
const filter = find("filter", HTMLInputElement);
const secret = find("secret", HTMLInputElement);

/** What is known under the present token. @type {{status?: Status, tokenName?: string}} */
let server = {};
/** And of the chosen component. @type {{name: string, relays?: View[], link?: FarLink | null}} */
let chosen = { name: "" };
let isPaused = false;
let wasUnreachable = false;

const conflicts = new Conflicts((a, b, signal) =>
  getOf(chosen.name, "overlap", { a: String(a.number), b: String(b.number) }, signal),
);

/**
 * @param {number} intervalMs
 * @param {(signal: AbortSignal) => Promise<void>} turn
 * @param {(reason: string) => void} [withhold] empties what it feeds, if the token may not see that
 */
function poller(intervalMs, turn, withhold) {
  /** @param {Failure} [failure] */
  const onTurn = (failure) => {
    if (failure?.status === 401) return askForToken(hasToken() ? "The server does not know this token." : "");
    if (failure?.status === 403) withhold?.(failure.message);
    showServers(server.status, chosen.relays, chosen.link);
    showPulse();
  };
  return new Poller({ intervalMs, turn, onTurn, isWanted: () => !isPaused && !document.hidden });
}

const statusPoller = poller(STATUS_INTERVAL_MS, async (signal) => {
  wasUnreachable ||= statusPoller.failure !== undefined;
  if (hasToken()) server.tokenName ??= (await get("v1/token", signal)).name;
  showStatus(await get("v1/admin/status", signal));
  // The server may have started anew, with other rights for the token.
  if (wasUnreachable) restartComponent();
  wasUnreachable = false;
});

const figuresPoller = poller(
  INTERVAL_MS,
  async (signal) => {
    /** @type {Figures} */
    const figures = await getOf(chosen.name, "figures", {}, signal);
    chosen.link = figures.far_link;
    showFigures(figures);
  },
  (reason) => withholdFigures(`Rates and latencies are not shown: ${reason}.`),
);

const surveyPoller = poller(
  INTERVAL_MS,
  async (signal) => {
    /** @type {Survey} */
    const survey = await getOf(chosen.name, "survey", { filter: filter.value }, signal);
    chosen.relays = survey.relays;
    showSurvey(survey, filter.value !== "");
    conflicts.showHeat(survey);
  },
  (reason) => withholdSurvey(`Not shown: ${reason}.`),
);

const matricesPoller = poller(
  INTERVAL_MS,
  async (signal) => {
    const matrices = await getOf(chosen.name, "matrices", { filter: filter.value, known: conflicts.digest }, signal);
    if (!matrices) return;
    const emptiness = matrices.more ? "The views have too many ranges to show." : "There are no views to show.";
    conflicts.showMatrices(matrices, emptiness);
  },
  (reason) => conflicts.withhold(`Not shown: ${reason}.`),
);

const componentPollers = [figuresPoller, surveyPoller, matricesPoller];

function restartComponent() {
  for (const each of componentPollers) chosen.name ? each.restart() : each.stop();
}

/** @param {string} name empty for none */
function choose(name) {
  chosen = { name };
  chooser.value = name;
  if (name) history.replaceState(null, "", `#${new URLSearchParams({ component: name })}`);
  withholdFigures("Loading…");
  withholdSurvey("Loading…");
  conflicts.withhold("Loading…");
  restartComponent();
}

/** @param {Status} status */
function showStatus(status) {
  server.status = status;
  part("board").hidden = false;
  if (!part("gate").hidden) {
    secret.value = "";
    part("gate").hidden = true;
    part("board").focus({ preventScroll: true });
  }
  part("forget").hidden = !hasToken();
  const role = status.upstream ? `Relay of ${status.upstream}` : status.nodes?.length ? "Node" : "Server";
  const bearer = server.tokenName ? [`token ${server.tokenName}`] : [];
  setText(part("identity"), [role, `version ${status.version}`, ...bearer].join(" · "));

  const names = status.components.map(({ name }) => name);
  refill(chooser, names, () => names.map((name) => new Option(name, name, false, name === chosen.name)));
  part("component-board").hidden = names.length === 0;
  part("no-component").hidden = names.length > 0;
  const advice = status.admin ? "There is no component yet. Declare one with flecc define." : "";
  setText(part("no-component"), advice || "This token has rights on no component that exists.");
  if (names.includes(chosen.name)) return;
  const linked = new URLSearchParams(location.hash.slice(1)).get("component") ?? "";
  choose(names.includes(linked) ? linked : (names[0] ?? ""));
}

function showPulse() {
  // The rest of the page stays live while the server has no room for the matrix.
  const busy = matricesPoller.failure?.status === 429 ? matricesPoller.failure : undefined;
  setText(part("matrix-note"), busy ? `The matrix is waiting its turn: ${busy.message}.` : "");
  const failures = [
    statusPoller.failure,
    ...componentPollers.map(({ failure }) => (failure?.status === 403 ? undefined : failure)),
  ];
  const failure = failures.find((each) => each && each !== busy);
  const [state, word] = failure ? ["stale", "Not live"] : isPaused ? ["paused", "Paused"] : ["live", "Live"];
  part("pulse").dataset.state = state;
  setText(part("pulse"), word);
  setText(part("trouble"), failure ? `What you see is out of date: ${failure.message}.` : "");
  part("board").classList.toggle("stale", failure !== undefined);
}

/**
 * Also wipes what the last token has shown.
 * @param {string} refusal
 */
function askForToken(refusal) {
  setToken("");
  server = {};
  statusPoller.stop();
  choose("");
  showServers(undefined, undefined);
  refill(chooser, [], () => []);
  for (const id of ["board", "forget"]) part(id).hidden = true;
  for (const id of ["identity", "trouble"]) setText(part(id), "");
  part("pulse").dataset.state = "locked";
  setText(part("pulse"), "Locked");
  setText(part("refusal"), refusal);
  part("gate").hidden = false;
  secret.focus();
  secret.select();
}

function resume() {
  if (isPaused || document.hidden || !part("gate").hidden) return;
  statusPoller.restart();
  restartComponent();
}

part("gate").addEventListener("submit", (event) => {
  event.preventDefault();
  const token = secret.value.trim();
  // Anything else could not go into a header.
  if (!/^[!-~]+$/.test(token)) return askForToken("A token has only ASCII letters, digits and punctuation.");
  setToken(token);
  statusPoller.restart();
});
part("forget").addEventListener("click", () => askForToken(""));
part("pause").addEventListener("click", () => {
  isPaused = !isPaused;
  setText(part("pause"), isPaused ? "Resume" : "Pause");
  if (part("gate").hidden) showPulse();
  resume();
});
chooser.addEventListener("change", () => choose(chooser.value));
let typing = 0;
filter.addEventListener("input", () => {
  clearTimeout(typing);
  typing = setTimeout(restartComponent, TYPING_MS);
});
document.addEventListener("visibilitychange", resume);
statusPoller.restart();
