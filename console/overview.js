// The state of the HSS, and plots of its traffic while the page is open.

import * as api from "./api.js";
import { fill } from "./dom.js";
import { SPAN_MS, plot } from "./plot.js";
import { increases, readCounters, trafficOf } from "./traffic.js";
import { badge, card, columns, failure, heading, lines, muted, row, stack, table } from "./widgets.js";

/** @import { Item } from "./fields.js" */
/** @import { Counters, Traffic } from "./traffic.js" */

const REFRESH_MS = 2000;

/** @type {[string, Record<string, import("./widgets.js").Tone>][]} */
const PLOTS = [
  ["Requests a second", { UDR: "accent", PUR: "good", SNR: "warn", PNR: "plain" }],
  ["Results a second", { success: "good", refused: "warn", failed: "bad" }],
  ["Latency in ms", { median: "accent", "99th percentile": "warn" }],
];

class History {
  /** @type {{time: number, traffic: Traffic}[]} */
  samples = [];
  /** By front end. @type {Map<string, Counters>} */
  counters = new Map();
  time = 0;

  /** @param {Item[]} frontEnds */
  add(frontEnds) {
    const time = performance.now();
    const counters = new Map(
      frontEnds.filter((each) => each.metrics).map((each) => [each.url, readCounters(each.metrics)]),
    );
    const known = [...counters].filter(([url]) => this.counters.has(url));
    const counts = known.flatMap(([url, now]) => increases(this.counters.get(url) ?? now, now));
    this.samples.push({ time, traffic: known.length > 0 ? trafficOf(counts, (time - this.time) / 1000) : {} });
    this.samples = this.samples.filter((sample) => time - sample.time <= SPAN_MS);
    this.counters = counters;
    this.time = time;
  }

  plots() {
    const points = (/** @type {string} */ name) =>
      this.samples.map(({ time, traffic }) => ({ time, value: traffic[name] ?? null }));
    return PLOTS.map(([title, tones]) => {
      const series = Object.entries(tones).map(([name, tone]) => ({ name, tone, points: points(name) }));
      return plot(title, series, this.time);
    });
  }
}

/** It outlives the page, so the plots are not empty after a look at another. */
const history = new History();

/** @param {Item | undefined} writes */
function writesState(writes) {
  if (!writes) return null;
  if (writes.problem) return lines([badge("bad", "refused"), writes.problem]);
  return writes.protected ? badge("good", "protected") : badge("plain", "not protected");
}

/** @param {Item} frontEnd */
function frontEndRow({ url, status, error }) {
  if (!status) return [url, lines([badge("bad", "no answer"), error]), null, null, null, null];
  const { in_flight: running, queued, reduction_percent: reduction } = status.diameter;
  const state = row(
    status.ready ? badge("good", "ready") : badge("bad", "not ready"),
    reduction > 0 && badge("warn", "overloaded"),
    error,
  );
  return [status.origin_host, state, writesState(status.writes), status.version, running, queued];
}

/** @param {Item} frontEnd */
function peerRows({ status }) {
  /** @type {Item[]} */
  const peers = status?.diameter.peers ?? [];
  return peers.map((peer) => [
    peer.host,
    peer.relay ? "relay" : "application server",
    status.origin_host,
    badge(peer.state === "open" ? "good" : peer.state === "closed" ? "plain" : "warn", peer.state),
    peer.addresses.join(", ") || peer.last_error,
  ]);
}

/** @param {Item | null} agent @param {number | null} backlog */
function agentState(agent, backlog) {
  const state = agent
    ? row(agent.ready ? badge("good", "ready") : badge("bad", "not ready"), agent.error)
    : muted("Set agent.admin-listen to see whether it is ready.");
  if (backlog === null) return [state, muted("It does not answer at ud.subscribe-url.")];
  return [state, muted(backlog === 0 ? "No change is waiting." : `Subscribers whose changes are waiting: ${backlog}`)];
}

/** @param {Item[] | null} backlog */
function backlogTable(backlog) {
  if (!backlog) return muted("Unknown: no front end can read the directory.");
  const waiting = backlog.filter((each) => each.notifications > 0);
  const rows = waiting.map((each) => [each.server, each.notifications, `${Math.round(each.oldest_seconds)} s`]);
  return table(["Server", "Notifications", "Oldest"], rows, "No notification is waiting.");
}

/** @param {Item} status */
function parts(status) {
  /** @type {Item[]} */
  const frontEnds = status["front-ends"];
  /** @type {Item[]} */
  const servers = status.directory;
  const serverRows = servers.map((server) => [
    server.url,
    server.role,
    server.up ? badge("good", "up") : badge("bad", "down"),
    server.role === "writer" || server.lag_seconds === null ? null : `${server.lag_seconds.toFixed(1)} s`,
  ]);
  return [
    card(
      "Front ends",
      table(
        ["Host", "State", "Writes", "Version", "Requests running", "Queued"],
        frontEnds.map(frontEndRow),
        "None is configured.",
      ),
    ),
    columns(
      card("Directory servers", table(["Address", "Role", "State", "Lag"], serverRows, "None is configured.")),
      card("Agent", agentState(status.agent, status["agent-backlog"])),
      card("Backlog", backlogTable(status.backlog)),
    ),
    card(
      "Peers",
      table(
        ["Peer", "Role", "Front end", "Link", "Address, or why it closed"],
        frontEnds.flatMap(peerRows),
        "No peer is known.",
      ),
    ),
  ];
}

/** @param {import("./navigation.js").Visit} visit */
export async function overviewPage({ signal }) {
  // Nothing was sampled while the page was closed.
  history.add([]);
  const plots = columns();
  const state = stack();
  let shown = "";
  const draw = (/** @type {Item} */ status) => {
    history.add(status["front-ends"]);
    const fresh = stack(parts(status));
    // Redrawing would end a selection of text.
    if (fresh.textContent !== shown) fill(state, fresh);
    shown = fresh.textContent ?? "";
  };
  const refresh = async () => {
    if (signal.aborted) return;
    try {
      draw(await api.status());
    } catch (error) {
      history.add([]);
      shown = "";
      fill(state, failure(error));
      if (api.hasStatus(error, 401)) return;
    }
    fill(plots, history.plots());
    setTimeout(refresh, REFRESH_MS);
  };
  draw(await api.status());
  fill(plots, history.plots());
  setTimeout(refresh, REFRESH_MS);
  return stack(heading("Overview"), plots, state);
}
