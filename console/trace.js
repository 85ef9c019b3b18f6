// The page of one trace, which follows it until it ends.

import * as api from "./api.js";
import { element, fill } from "./dom.js";
import { Ladder } from "./ladder.js";
import { address, go } from "./navigation.js";
import { badge, button, failure, guarded, heading, muted, notice, row, stack } from "./widgets.js";

const REFRESH_MS = 400;

/** @param {api.Trace} trace */
export const traceBadge = (trace) => (trace.ended ? badge("plain", "ended") : badge("good", "running"));

/** @param {api.Trace} trace */
function describe(trace) {
  const end = new Date(Date.parse(trace.started) + 1000 * trace.seconds).toLocaleTimeString();
  return [
    row(traceBadge(trace), muted(trace.ended ?? `At ${trace["front-ends"].join(", ")}, until ${end}.`)),
    trace.subscriber === null && notice("plain", "No subscriber has this identity. Requests for it are traced."),
    ...trace.warnings.map((warning) => notice("warn", warning)),
  ];
}

/** A plain link would not send the token. @param {api.Trace} trace */
async function download(trace) {
  const href = URL.createObjectURL(await api.captureOf(trace.id));
  element("a", { href, download: `trace-${trace.id}.pcap` }).click();
  URL.revokeObjectURL(href);
}

/** @param {import("./navigation.js").Visit} visit */
export async function tracePage({ query, mayWrite, signal }) {
  let trace = await api.readTrace(query.get("id") ?? "", 0);
  const ladder = new Ladder("No message so far. Make a call, send an Sh request or change the subscriber.");
  const state = stack();
  const output = stack();
  const stop = button(
    "Stop",
    guarded(output, () => api.stopTrace(trace.id)),
    "primary",
  );
  const remove = guarded(output, async () => {
    await api.deleteTrace(trace.id);
    go(address("traces"), "Deleted the trace.");
  });

  const draw = () => {
    const fresh = stack(describe(trace));
    // A screen reader would read the same warning out again.
    if (fresh.textContent !== state.textContent) fill(state, fresh);
    ladder.add(trace.events);
    stop.hidden = trace.ended !== null;
    if (!trace.ended) setTimeout(refresh, REFRESH_MS);
  };
  const refresh = async () => {
    if (signal.aborted) return;
    try {
      trace = await api.readTrace(trace.id, trace.next);
      draw();
    } catch (error) {
      fill(state, failure(error));
      if (!api.hasStatus(error, 401) && !api.hasStatus(error, 404)) setTimeout(refresh, 5 * REFRESH_MS);
    }
  };
  draw();
  const save = button(
    "Download for Wireshark",
    guarded(output, () => download(trace)),
  );
  return stack(
    heading(
      `Trace of ${trace.subscriber ?? trace.name}`,
      mayWrite && stop,
      save,
      mayWrite && button("Delete", remove, "danger"),
    ),
    output,
    state,
    ladder.view,
  );
}
