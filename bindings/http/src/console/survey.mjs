// The tables of a component's views, grants, waits and rejections.

import { part, setText } from "./dom.mjs";
import { count, counted, listed, named, span } from "./format.mjs";
import { Table } from "./table.mjs";

/** @import {Holding, Rejection, Survey, View, Wait} from "./api.mjs" */
/** @import {Piece} from "./dom.mjs" */

const byName = new Intl.Collator("en", { numeric: true });

/** @type {Piece[]} */
const DISCONNECTED = [" ", ["bad", "disconnected"]];

/** @type {Piece[]} */
const DIRECTORY = ["The directory"];

const MORE = "There are more: filter by name to see them.";

const WISHES = { read: "read", write: "write", pull: "pull", push: "push", call: "call on", drain: "take back" };

const OBSTACLES = {
  holders: "held by ",
  queue: "queued behind ",
  gather: "gathering from ",
  recovery: "leases from before a restart",
  ceiling: "this server's own lease",
  store: "the store",
  upstream: "the directory above",
};

/**
 * A fetch of part of a view starts `behind` anew, but not `unseen`.
 * @param {View} view
 */
function commitsBehind({ behind, unseen = 0 }) {
  return behind === undefined ? undefined : Math.max(behind, unseen);
}

/**
 * A strong view's sections are never behind, whatever its copy is between them.
 * @param {View} view
 * @returns {Piece[]}
 */
function lag(view) {
  const { strong, unseen } = view;
  const behind = commitsBehind(view);
  if (strong) return [["quiet", "current"]];
  if (behind === undefined) return [["quiet", "no copy yet"]];
  const commits = counted(behind, "commit");
  return unseen === undefined || behind === 0
    ? [commits]
    : [["quiet", `${count(unseen)} to its items, of`], " ", commits];
}

/**
 * @param {Wait} wait
 * @returns {Piece[]}
 */
function cause({ obstacle, on, on_more }) {
  const nobody = obstacle === "queue" && on.length === 0 ? "the directory" : "";
  return [OBSTACLES[obstacle], ...listed(on), nobody, on_more ? " and more" : ""];
}

/**
 * @param {string} kind
 * @param {string} word
 * @param {string} set
 * @returns {Piece[]}
 */
function grant(kind, word, set) {
  return set ? [[kind, word], " ", ["set", set], " "] : [];
}

/** @param {View} view */
const lagOrder = (view) => (view.strong ? -2 : (commitsBehind(view) ?? -1));

/** @type {Table<View>} */
const views = new Table(part("views"), "views", 10, [
  {
    title: "View",
    cell: (view) => [...named(view), ...(view.connected ? [] : DISCONNECTED)],
    order: (a, b) => byName.compare(a.name, b.name),
  },
  {
    title: "Mode",
    cell: ({ strong, relay }) => [strong ? ["strong", relay ? "relay" : "strong"] : ["tag", "weak"]],
    order: (a, b) => Number(b.strong) - Number(a.strong),
  },
  { title: "Covers", cell: (view) => [["set", view.properties || "nothing"]] },
  { title: "Behind", cell: lag, isFigure: true, order: (a, b) => lagOrder(a) - lagOrder(b) },
  {
    title: "Last fetch",
    cell: ({ fetched_ago_ms: ago }) => [ago === undefined ? ["quiet", "never"] : `${span(ago)} ago`],
    isFigure: true,
    order: (a, b) => (a.fetched_ago_ms ?? -1) - (b.fetched_ago_ms ?? -1),
  },
]);

/** @type {Table<Wait>} */
const waits = new Table(part("waits"), "waits", 5, [
  { title: "View", cell: ({ view }) => (view ? named(view) : DIRECTORY) },
  { title: "Wants to", cell: ({ wish, scope }) => [`${WISHES[wish]} `, ["set", scope]] },
  { title: "Waits on", cell: cause },
  { title: "For", cell: ({ waited_ms: ms }) => (ms === undefined ? [] : [span(ms)]), isFigure: true },
]);

/** @type {Table<Holding & {waiters: Wait[]}>} */
const holdings = new Table(part("holdings"), "holders", 6, [
  { title: "View", cell: ({ view, connected }) => [...named(view), ...(connected ? [] : DISCONNECTED)] },
  {
    title: "Holds",
    cell: ({ exclusive, shared, recalled }) => [
      ...grant("strong", "exclusive", exclusive),
      ...grant("tag", "shared", shared),
      ...grant("warning", "recalled", recalled),
    ],
  },
  {
    title: "Wanted by",
    cell: ({ recalled, waiters: [first, ...others] }) => {
      // A wait names only some of its holders.
      if (!first) return recalled ? [["quiet", "a waiter"]] : [];
      return [
        ...(first.view ? named(first.view) : DIRECTORY),
        others.length ? ` and ${count(others.length)} more` : "",
      ];
    },
  },
]);

/** @type {Table<Rejection>} */
const rejections = new Table(part("rejections"), "rejections", 5, [
  { title: "View", cell: ({ view }) => (view ? named(view) : [["quiet", "a closed view"]]) },
  { title: "Why", cell: ({ code, reason }) => [["warning", code], " ", ["reason", reason]] },
  { title: "When", cell: ({ ago_ms }) => [`${span(ago_ms)} ago`], isFigure: true },
]);

/**
 * @param {Survey} survey
 * @param {boolean} isFiltered
 */
export function showSurvey(survey, isFiltered) {
  const among = isFiltered ? " among the views that match the filter" : "";
  const strong = survey.views.filter((view) => view.strong).length;
  const census = `${count(strong)} strong and ${count(survey.views.length - strong)} weak${among}.`;
  const more = survey.more.views ? ` ${MORE}` : "";
  const meaning = " Behind counts others' commits to the whole component since the view last fetched.";
  setText(part("views-note"), survey.views.length ? census + more + meaning : "");
  const oldestFirst = [...survey.views].sort((a, b) => a.number - b.number);
  views.show(oldestFirst, isFiltered ? "No view matches the filter." : "No view is open.");
  waits.show(survey.waits, `Nobody is waiting${among}.`);
  setText(part("waits-note"), survey.more.waits ? MORE : "");

  /** @type {Map<number, Wait[]>} */
  const waiters = new Map(survey.holdings.map(({ view }) => [view.number, []]));
  for (const wait of survey.waits.filter(({ obstacle }) => obstacle === "holders")) {
    for (const { number } of wait.on) waiters.get(number)?.push(wait);
  }
  const rows = survey.holdings.map((holding) => ({ ...holding, waiters: waiters.get(holding.view.number) ?? [] }));
  rows.sort((a, b) => Number(!a.recalled) - Number(!b.recalled) || a.view.number - b.view.number);
  holdings.show(rows, `Nobody holds a grant${among}.`);
  setText(part("holdings-note"), survey.more.holdings ? MORE : "");
  rejections.show(survey.rejections, `No push or call has been rejected${among}.`);
}

/** @param {string} reason why there is nothing to show */
export function withholdSurvey(reason) {
  for (const id of ["views-note", "waits-note", "holdings-note"]) setText(part(id), "");
  for (const table of [views, waits, holdings, rejections]) table.show([], reason);
}
