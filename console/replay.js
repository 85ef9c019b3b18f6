// Sends a SOAP Notify to a front end, and shows its PNRs or the reason for none.

import * as api from "./api.js";
import { element, fill } from "./dom.js";
import { Ladder } from "./ladder.js";
import { guarded, heading, labelled, muted, notice, row, stack } from "./widgets.js";

/** @param {api.TraceEvent} event */
const isPnr = (event) => event.name === "PNR";

/** @param {api.Replayed} replayed */
function verdict({ status, fault, "no-pnr": reason, events }) {
  if (fault) return notice("bad", `The front end answered ${status}: ${fault}`);
  const pnrs = events.filter(isPnr);
  if (pnrs.length === 0)
    return reason ? notice("warn", `No PNR: ${reason}`) : notice("plain", "The front end took the Notify.");
  const sent = `${pnrs.length === 1 ? "1 PNR" : `${pnrs.length} PNRs`} to ${[...new Set(pnrs.map((pnr) => pnr.peer))].join(", ")}`;
  const failed = events.find((event) => event["is-failure"] && ["PNR", "PNA"].includes(event.name));
  return failed ? notice("bad", `${sent}. ${failed.peer}: ${failed.result}`) : notice("good", `${sent}.`);
}

/** @param {api.Replayed} replayed */
function result(replayed) {
  const ladder = new Ladder("");
  ladder.add(replayed.events);
  ladder.choose(isPnr);
  return [
    verdict(replayed),
    ...replayed.warnings.map((warning) => notice("warn", warning)),
    replayed.events.length > 0 && ladder.view,
  ];
}

/** Reads a file in the encoding that its byte order mark or XML declaration names. @param {File} file */
async function readXml(file) {
  const bytes = new Uint8Array(await file.arrayBuffer());
  const start = String.fromCharCode(...bytes.subarray(0, 200));
  let encoding = /^<\?xml[^>]*encoding=["'](?!utf-16)([\w-]+)/i.exec(start)?.[1] ?? "utf-8";
  if (start.startsWith("\xff\xfe") || start.startsWith("<\0")) encoding = "utf-16le";
  if (start.startsWith("\xfe\xff") || start.startsWith("\0<")) encoding = "utf-16be";
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch (error) {
    throw new Error(`${file.name} cannot be read as ${encoding}. Save it as UTF-8.`, { cause: error });
  }
}

/** The text is sent as UTF-8, whatever file it came from. @param {string} xml */
const withoutDeclaration = (xml) => xml.trimStart().replace(/^<\?xml\s[^>]*\?>/, "");

export async function replayPage() {
  const examples = await api.replayExamples();
  const output = stack();
  const text = element("textarea", {
    rows: 12,
    required: true,
    spellcheck: false,
    placeholder: "Paste a SOAP Notify here",
  });
  const picker = element(
    "select",
    {},
    element("option", { value: "" }, "Choose…"),
    Object.keys(examples).map((name) => element("option", {}, name)),
  );
  picker.onchange = () => (text.value = examples[picker.value] ?? "");
  const chooser = element("input", { type: "file" });
  chooser.onchange = guarded(output, async () => {
    const file = chooser.files?.[0];
    if (file) text.value = await readXml(file);
  });
  const onsubmit = guarded(output, async () => {
    fill(output, muted("Waiting for the front end…"));
    fill(output, result(await api.replay(withoutDeclaration(text.value))));
    output.scrollIntoView({ block: "nearest" });
  });
  return stack(
    heading("Replay"),
    muted("Subscribed application servers get real PNRs with the values of the Notify. No subscriber is changed."),
    element(
      "form",
      { className: "card", onsubmit },
      row(labelled("An example for the sample subscribers", picker), labelled("Or a file", chooser)),
      labelled("SOAP Notify", text),
      row(element("button", { className: "primary" }, "Send")),
    ),
    output,
  );
}
