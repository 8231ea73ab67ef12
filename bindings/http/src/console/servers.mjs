// The tables of components, and of the nodes and relays that serve them.

import { part, setText } from "./dom.mjs";
import { count, counted, span } from "./format.mjs";
import { Table } from "./table.mjs";

/** @import {ClusterNode, Component, FarLink, Status, View} from "./api.mjs" */
/** @import {Piece} from "./dom.mjs" */

/** @typedef {{name: string, role: string, state: Piece, detail: string}} Server */

/** @type {Table<Component & {home: string}>} */
const components = new Table(part("components"), "components", 8, [
  { title: "Component", cell: ({ name }) => [["name", name]] },
  { title: "Owner", cell: ({ home }) => [["home", home]] },
  { title: "Your rights", cell: ({ rights, within }) => [within ? `${rights}, confined` : rights] },
  {
    title: "Views",
    cell: ({ views }) => [views ? `${count(views.strong)} strong, ${count(views.weak)} weak` : "–"],
    isFigure: true,
  },
]);

/** @type {Table<Server>} */
const servers = new Table(part("servers"), "nodes and relays", 8, [
  { title: "Server", cell: ({ name }) => [["name", name]] },
  { title: "Role", cell: ({ role }) => [role] },
  { title: "State", cell: ({ state, detail }) => [state, " ", ["quiet", detail]] },
]);

/**
 * @param {Status} status
 * @param {Component} component
 */
function homeOf({ upstream, nodes }, { owner, epoch, hosted }) {
  if (epoch !== undefined) return owner ?? (nodes ? "none at present" : "one of the nodes");
  if (hosted) return "an application";
  return upstream ? "the root" : "this server";
}

/**
 * @param {Status} status
 * @param {FarLink | null} [link]
 * @returns {Server[]}
 */
function ownRows({ ready, upstream, nodes = [] }, link) {
  /** @type {Server} */
  const own = {
    name: location.origin,
    role: upstream ? "this relay" : "this server",
    state: ready ? ["good", "ready"] : ["bad", "not ready"],
    detail: "",
  };
  /** @type {(node: ClusterNode) => Server} */
  const nodeRow = ({ url, state, self, components }) => ({
    name: url,
    role: upstream ? "node above" : self ? "this node" : "node",
    state: [state === "live" ? "good" : "warning", state],
    detail: `owns ${counted(components, "component")}`,
  });
  if (!upstream) return nodes.length ? nodes.map(nodeRow) : [own];
  /** @type {Server} */
  const above = {
    name: upstream,
    role: "directory above",
    state: (link?.connected ?? ready) ? ["good", "connected"] : ["bad", "cut off"],
    detail: link ? counted(link.calls, "far call") : "",
  };
  return [own, above, ...nodes.map(nodeRow)];
}

/**
 * @param {View} relay
 * @returns {Server}
 */
function relayRow({ number, connected, fetched_ago_ms: ago }) {
  return {
    name: `Relay #${number}`,
    role: "relay below",
    state: connected ? ["good", "connected"] : ["bad", "disconnected"],
    detail: ago === undefined ? "" : `fetched ${span(ago)} ago`,
  };
}

/**
 * @param {Status | undefined} status
 * @param {View[] | undefined} relays those of the chosen component, if the token may know
 * @param {FarLink | null} [link]
 */
export function showServers(status, relays, link) {
  components.show(status?.components.map((own) => ({ ...own, home: homeOf(status, own) })) ?? [], "None.");
  const below = [...(relays ?? [])].sort((a, b) => a.number - b.number);
  servers.show(status ? [...ownRows(status, link), ...below.map(relayRow)] : [], "");
  setText(part("servers-note"), status ? notes(status, relays) : "");
}

/**
 * @param {Status} status
 * @param {View[] | undefined} relays
 */
function notes({ components, nodes, outage }, relays) {
  const hidesNodes = !nodes && components.some(({ epoch }) => epoch !== undefined);
  const sentences = [
    outage && `Nodes and owners are as last heard: ${outage}.`,
    hidesNodes && "The nodes show only with read rights on all components.",
    components.length > 0 && !relays && "The relays below show only with admin rights on the chosen component.",
    relays?.length === 0 && "No relay below serves the chosen component.",
  ];
  return sentences.filter(Boolean).join(" ");
}
