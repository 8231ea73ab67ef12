// Asks the server, with the token if there is one. The shapes are those of admin/status.rs and admin/console.rs.

/**
 * @typedef {{number: number, name: string}} Label
 * @typedef {Label & {strong: boolean, relay: boolean, connected: boolean, properties: string, unseen?: number,
 *   behind?: number, fetched_ago_ms?: number}} View
 * @typedef {{view: Label, connected: boolean, shared: string, exclusive: string, recalled: string}} Holding
 * @typedef {{view: Label | null, wish: "read" | "write" | "pull" | "push" | "call" | "drain", scope: string,
 *   obstacle: "holders" | "queue" | "gather" | "recovery" | "ceiling" | "store" | "upstream", on: Label[],
 *   on_more: boolean, waited_ms?: number}} Wait
 * @typedef {{ago_ms: number, view: Label | null, code: string, reason: string}} Rejection
 * @typedef {{views: View[], relays: View[], holdings: Holding[], waits: Wait[], rejections: Rejection[],
 *   more: {views: boolean, holdings: boolean, waits: boolean}}} Survey
 * @typedef {{digest: string, views: Label[], more: boolean, static: [string, string, number][],
 *   effective: string}} Matrices
 * @typedef {{a: string, b: string, both: string}} Overlap
 * @typedef {{within: number[], count: number, sum_seconds: number}} Histogram
 * @typedef {{connected: boolean, calls: number}} FarLink
 * @typedef {{at_ms: number, totals: Record<string, number>, bounds_seconds: number[],
 *   latencies: Record<string, Histogram>, far_link: FarLink | null}} Figures
 * @typedef {{name: string, hosted: boolean, rights: string, within?: object, owner?: string,
 *   epoch?: number, views?: {strong: number, weak: number}}} Component
 * @typedef {{url: string, self: boolean, state: string, components: number}} ClusterNode
 * @typedef {{version: string, ready: boolean, upstream?: string, admin: boolean, components: Component[],
 *   nodes?: ClusterNode[], outage?: string}} Status
 */

const TOKEN_KEY = "flecc-token";
const TIMEOUT_MS = 10_000;

/** A request that has failed. Its `status` is 0 if no answer came. */
export class Failure extends Error {
  /**
   * @param {number} status
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** Stands in for the storage where the browser forbids that. */
let token = "";
try {
  token = sessionStorage.getItem(TOKEN_KEY) ?? "";
} catch {}

export function hasToken() {
  return token !== "";
}

/** @param {string} secret empty to forget it */
export function setToken(secret) {
  token = secret;
  try {
    if (secret) sessionStorage.setItem(TOKEN_KEY, secret);
    else sessionStorage.removeItem(TOKEN_KEY);
  } catch {}
}

/**
 * @param {string} path relative, so that the page works under a proxy's prefix
 * @param {AbortSignal} signal once it is set, this rejects with its reason
 * @returns {Promise<any>}
 */
export async function get(path, signal) {
  /** @type {HeadersInit} */
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const either = AbortSignal.any([signal, AbortSignal.timeout(TIMEOUT_MS)]);
  const answer = await fetch(path, { headers, signal: either, cache: "no-store" }).catch(() => undefined);
  const body = await answer?.json().catch(() => undefined);
  signal.throwIfAborted();
  if (answer?.ok && body !== undefined) return body;
  if (!answer || answer.ok) throw new Failure(0, "the server cannot be reached");
  throw new Failure(answer.status, body?.detail ?? `the answer had status ${answer.status}`);
}

/**
 * @param {string} component
 * @param {"figures" | "survey" | "matrices" | "overlap"} route
 * @param {Record<string, string>} query
 * @param {AbortSignal} signal
 */
export function getOf(component, route, query, signal) {
  return get(
    `v1/admin/components/${encodeURIComponent(component)}/console/${route}?${new URLSearchParams(query)}`,
    signal,
  );
}
