// Starts a trace, and lists those that the API keeps.

import * as api from "./api.js";
import { element } from "./dom.js";
import { address, go } from "./navigation.js";
import { traceBadge } from "./trace.js";
import { card, guarded, heading, labelled, muted, row, stack, table } from "./widgets.js";

const MINUTES = [1, 10, 60];

/** Opens the new trace. @param {string} subscriber @param {number} [seconds] */
export async function startTrace(subscriber, seconds) {
  const { id } = await api.startTrace(subscriber, seconds);
  go(address("trace", { id }), "");
}

function startForm() {
  const output = stack();
  const name = element("input", {
    required: true,
    size: 44,
    spellcheck: false,
    placeholder: "Id, identity, IMSI or number",
  });
  const length = element(
    "select",
    {},
    MINUTES.map((each) => element("option", { value: String(each), selected: each === 10 }, `${each} min`)),
  );
  const onsubmit = guarded(output, () => startTrace(name.value.trim(), 60 * Number(length.value)));
  const start = element("button", { className: "primary" }, "Start");
  const controls = row(labelled("Subscriber", name), labelled("For", length), start);
  controls.classList.add("controls");
  return element("form", { className: "card", onsubmit }, controls, output);
}

/** @param {api.Trace} trace */
function traceRow(trace) {
  const link = element("a", { href: address("trace", { id: trace.id }) }, trace.subscriber ?? trace.name);
  return [link, traceBadge(trace), new Date(trace.started).toLocaleString(), trace["started-by"], trace.next];
}

/** @param {import("./navigation.js").Visit} visit */
export async function tracesPage({ mayWrite }) {
  const traces = await api.traces();
  const none = mayWrite ? "None yet." : "None yet. Starting one needs a token that may write.";
  return stack(
    heading("Trace"),
    muted(
      "See each Sh request, LDAP operation, SOAP Notify and PNR of one subscriber, at all front ends. An identity that nobody has can be traced too.",
    ),
    mayWrite && startForm(),
    card("Recent traces", table(["Subscriber", "State", "Started", "By", "Messages"], traces.map(traceRow), none)),
  );
}
