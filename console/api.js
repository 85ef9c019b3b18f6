// The calls to the provisioning API, which docs/api.md describes.

import { token } from "./session.js";

/** @import { Item } from "./fields.js" */
/** @import { Difference } from "./changes.js" */
/** @typedef {{name: string, mayWrite: boolean}} Caller */
/** @typedef {{subscriber: Item, etag: string, warning: string | null}} Version */
/**
 * @typedef {{"at-micros": number, "front-end": string, peer: string, protocol: "diameter" | "ldap" | "soap",
 *   direction: "received" | "sent", name: string, summary: string, result: string | null, "is-failure": boolean,
 *   "took-micros": number | null, detail: string}} TraceEvent
 * @typedef {{id: string, name: string, subscriber: string | null, "started-by": string, started: string, seconds: number,
 *   events: TraceEvent[], next: number, "front-ends": string[], warnings: string[], ended: string | null}} Trace
 * @typedef {{status: number, fault: string | null, "no-pnr": string | null, events: TraceEvent[], warnings: string[]}} Replayed
 */
/** @typedef {{created: number, changed: number, unchanged: number, refused: number}} Totals */
/**
 * @typedef {object} ImportedLine
 * @property {number | null} line
 * @property {string | null} id
 * @property {keyof Totals} outcome
 * @property {string | null} error
 * @property {string[]} warnings
 * @property {Difference[]} differences
 * @property {number} progress
 */

class ApiError extends Error {
  /** @param {number} status @param {string} detail */
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

/** @param {unknown} error @param {number} status */
export const hasStatus = (error, status) => error instanceof ApiError && error.status === status;

/** @param {string} path @param {RequestInit} options */
async function call(path, options = {}) {
  const headers = { ...options.headers, authorization: `Bearer ${token()}` };
  const response = await fetch(`api/v1/${path}`, { ...options, headers }).catch((cause) => {
    throw new Error("The API does not answer. Check that hss-fe is running.", { cause });
  });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  throw new ApiError(response.status, problem.detail ?? `The API answered ${response.status}.`);
}

/** @param {string} path @param {RequestInit} [options] */
const json = async (path, options) => (await call(path, options)).json();

/** @param {string} id */
const pathOf = (id) => `subscribers/${encodeURIComponent(id)}`;

/** @returns {Promise<Caller>} */
export async function caller() {
  const { name, role } = await json("session");
  return { name, mayWrite: role === "write" };
}

/** @returns {Promise<Item>} */
export const status = () => json("status?metrics=true");

/** @param {string} q @param {string} after @returns {Promise<{items: Item[], next: string | null, unreadable?: string[]}>} */
export const search = (q, after) => json(`subscribers?${new URLSearchParams({ q, after })}`);

/** @param {string} id @returns {Promise<Version>} */
export async function readSubscriber(id) {
  const response = await call(pathOf(id));
  return {
    subscriber: await response.json(),
    etag: response.headers.get("etag") ?? "",
    warning: response.headers.get("hss-warning"),
  };
}

/** @param {string} id @returns {Promise<Item[]>} */
export const subscriptionsOf = async (id) => (await json(`${pathOf(id)}/subscriptions`)).items;

/**
 * Creates the subscriber, or replaces exactly the version `stored`. Unlike a PUT, a patch can remove repository data.
 * @param {Item} draft @param {Version | null} stored @param {boolean} isDryRun
 */
function write(draft, stored, isDryRun) {
  if (!stored) return json(`subscribers?dry-run=${isDryRun}`, { method: "POST", body: JSON.stringify(draft) });
  const body = JSON.stringify([{ op: "replace", path: "", value: draft }]);
  const headers = { "content-type": "application/json-patch+json", "if-match": stored.etag };
  return json(`${pathOf(stored.subscriber.id)}?dry-run=${isDryRun}`, { method: "PATCH", body, headers });
}

/** @param {Item} draft @param {Version | null} stored @returns {Promise<{differences: Difference[], warnings: string[]}>} */
export const previewSubscriber = (draft, stored) => write(draft, stored, true);

/** @param {Item} draft @param {Version | null} stored @returns {Promise<Item>} */
export const saveSubscriber = (draft, stored) => write(draft, stored, false);

/** @param {string} id @param {string} etag */
export const deleteSubscriber = (id, etag) => call(pathOf(id), { method: "DELETE", headers: { "if-match": etag } });

/**
 * Gives `report` each record's result as it comes.
 * @param {File} file @param {Record<string, string>} flags @param {AbortSignal} signal @param {(line: ImportedLine) => void} report
 * @returns {Promise<{totals: Totals, error: string | null}>}
 */
export async function importFile(file, flags, signal, report) {
  await file
    .slice(0, 1)
    .arrayBuffer()
    .catch((cause) => {
      throw new Error(`${file.name} has changed or cannot be read. Choose it again.`, { cause });
    });
  const options = { method: "POST", body: file, signal, headers: { accept: "application/x-ndjson" } };
  const response = await call(`import?${new URLSearchParams(flags)}`, options);
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = "";
  for (;;) {
    const chunk = await reader?.read().catch(() => undefined);
    if (!chunk || chunk.done) throw new Error("The import broke off before the end of the file. It is safe to repeat.");
    const lines = (unfinished + chunk.value).split("\n");
    unfinished = lines.pop() ?? "";
    for (const line of lines) {
      const result = JSON.parse(line);
      if (result.totals) return result;
      report(result);
    }
  }
}

/** @param {string} id */
const tracePath = (id) => `traces/${encodeURIComponent(id)}`;

/** @returns {Promise<Trace[]>} */
export const traces = async () => (await json("traces")).items;

/** @param {string} subscriber @param {number} [seconds] @returns {Promise<Trace>} */
export const startTrace = (subscriber, seconds) =>
  json("traces", { method: "POST", body: JSON.stringify({ subscriber, seconds }) });

/** @param {string} id @param {number} after @returns {Promise<Trace>} */
export const readTrace = (id, after) => json(`${tracePath(id)}?after=${after}`);

/** @param {string} id */
export const stopTrace = (id) => call(`${tracePath(id)}/stop`, { method: "POST" });

/** @param {string} id */
export const deleteTrace = (id) => call(tracePath(id), { method: "DELETE" });

/** @param {string} id */
export const captureOf = async (id) => (await call(`${tracePath(id)}/capture`)).blob();

/** @returns {Promise<Record<string, string>>} */
export const replayExamples = async () => (await fetch("console/examples.json")).json();

/** @param {string} body @returns {Promise<Replayed>} */
export const replay = (body) =>
  json("replay", { method: "POST", body, headers: { "content-type": "application/soap+xml" } });
