// Imports a file: first a dry run, shown by line, and then the import itself.

import * as api from "./api.js";
import { differenceTable } from "./differences.js";
import { element, fill } from "./dom.js";
import {
  badge,
  button,
  card,
  failure,
  folded,
  heading,
  labelled,
  lines,
  muted,
  notice,
  row,
  stack,
  table,
} from "./widgets.js";

/** Of refused records, and again of the others. */
const MAX_SHOWN = 500;

/** @type {Record<keyof api.Totals, {tone: import("./widgets.js").Tone, planned: string}>} */
const OUTCOMES = {
  created: { tone: "good", planned: "to create" },
  changed: { tone: "accent", planned: "to change" },
  unchanged: { tone: "plain", planned: "unchanged" },
  refused: { tone: "bad", planned: "refused" },
};

/** @param {keyof api.Totals} outcome @param {boolean} isDryRun */
const wordFor = (outcome, isDryRun) => (isDryRun ? OUTCOMES[outcome].planned : outcome);

/** @param {api.ImportedLine} result @param {boolean} isDryRun */
function resultRow({ line, id, outcome, error, warnings, differences }, isDryRun) {
  const details = [
    error,
    ...lines(warnings.map((warning) => [badge("warn", "warning"), " ", warning])),
    differences.length > 0 &&
      folded(
        differences.length === 1 ? "1 difference" : `${differences.length} differences`,
        differenceTable(differences),
      ),
  ];
  return [line, id, badge(OUTCOMES[outcome].tone, wordFor(outcome, isDryRun)), details];
}

/** @param {api.Totals} totals @param {boolean} isDryRun */
function totalBadges(totals, isDryRun) {
  const outcomes = /** @type {(keyof api.Totals)[]} */ (Object.keys(OUTCOMES));
  return row(
    outcomes.map((each) =>
      badge(totals[each] ? OUTCOMES[each].tone : "plain", `${totals[each]} ${wordFor(each, isDryRun)}`),
    ),
  );
}

/** @param {File} file @param {Record<string, string>} flags @param {boolean} isDryRun @param {HTMLElement} output @param {AbortSignal} signal */
async function run(file, flags, isDryRun, output, signal) {
  const title = `${isDryRun ? "Dry run" : "Import"} of ${file.name}`;
  const bar = element("progress", { ariaLabel: title });
  const count = muted("Sending the file…");
  fill(
    output,
    card(title, bar, count, !isDryRun && muted("Leaving this page stops the import. It is safe to repeat.")),
  );
  /** @type {api.ImportedLine[]} */
  const refused = [];
  /** @type {api.ImportedLine[]} */
  const others = [];
  let records = 0;
  let leftOut = 0;
  const { totals, error } = await api.importFile(file, { ...flags, "dry-run": String(isDryRun) }, signal, (result) => {
    bar.value = result.progress;
    count.textContent = `${++records} records`;
    if (result.outcome === "unchanged" && result.warnings.length === 0) return;
    const list = result.error ? refused : others;
    if (list.length < MAX_SHOWN) list.push(result);
    else leftOut++;
  });
  if (signal.aborted) return;
  const shown = [...refused, ...others].sort((left, right) => (left.line ?? 0) - (right.line ?? 0));
  const writes = totals.created + totals.changed;
  const apply = button(
    `Apply to ${writes} ${writes === 1 ? "subscriber" : "subscribers"}`,
    () => start(file, flags, false, output, signal),
    "primary",
  );
  const summary = card(
    title,
    error && notice("bad", `It ended before the end of the file: ${error}`),
    totalBadges(totals, isDryRun),
    isDryRun &&
      !error &&
      writes > 0 &&
      row(apply, muted("Nothing is written yet.", totals.refused > 0 && " Refused records will be left out.")),
    table(
      ["Line", "Subscriber", "Result", "Details"],
      shown.map((each) => resultRow(each, isDryRun)),
      "No record differs from what is stored.",
    ),
    leftOut > 0 &&
      notice("warn", `${leftOut} more records are not shown. hss-fe subscriber import --dry-run prints them all.`),
  );
  fill(output, summary);
}

/** @type {typeof run} */
async function start(file, flags, isDryRun, output, signal) {
  // A change in the form would start a dry run, and so stop the import.
  const form = output.parentElement?.querySelector("form");
  form?.toggleAttribute("inert", !isDryRun);
  try {
    await run(file, flags, isDryRun, output, signal);
  } catch (error) {
    if (!signal.aborted) fill(output, failure(error));
  }
  if (!isDryRun) form?.removeAttribute("inert");
}

/** @param {string} name @param {[string, string][]} choices */
const select = (name, choices) =>
  element(
    "select",
    { name },
    choices.map(([value, text]) => element("option", { value }, text)),
  );

function optionFields() {
  const formats = ["json", "csv", "xlsx", "pyhss", "open5gs"];
  return element(
    "div",
    { className: "fields" },
    labelled(
      "What a record leaves out",
      select("mode", [
        ["", "JSON removes it, rows keep it"],
        ["merge", "Keep it"],
        ["replace", "Remove it"],
      ]),
    ),
    labelled(
      "Stored repository data",
      select("overwrite", [
        ["", "Keep it"],
        ["true", "Overwrite it"],
      ]),
    ),
    labelled(
      "Format",
      select("format", [["", "Detect"], ...formats.map((name) => /** @type {[string, string]} */ ([name, name]))]),
    ),
    labelled("Country of national numbers", element("input", { name: "country", placeholder: "GB" })),
    labelled("IMS domain, for PyHSS and Open5GS", element("input", { name: "domain" })),
    labelled("Sheet of a workbook", element("input", { name: "sheet" })),
    labelled("Encoding", element("input", { name: "encoding", placeholder: "Detect" })),
  );
}

/** @param {HTMLFormElement} form */
function flagsOf(form) {
  const given = [...new FormData(form)]
    .map(([name, value]) => [name, String(value).trim()])
    .filter(([, value]) => value);
  return Object.fromEntries(given.map(([name, value]) => (name === "mode" ? [value, "true"] : [name, value])));
}

/** @param {import("./navigation.js").Visit} visit */
export function importPage({ signal }) {
  const output = stack();
  const chooser = element("input", { type: "file", hidden: true, ariaLabel: "File" });
  const zone = element(
    "div",
    { className: "stack drop" },
    element("h2", {}, "Drop a file here"),
    muted("JSON, CSV or an Excel workbook. You see a dry run first."),
    chooser,
    button("Choose a file", () => chooser.click()),
  );
  const form = element(
    "form",
    { className: "card", onsubmit: (event) => event.preventDefault() },
    zone,
    folded("Options", optionFields()),
  );
  let superseded = new AbortController();
  /** @type {File | undefined} */
  let file;
  const dryRun = () => {
    superseded.abort();
    superseded = new AbortController();
    if (file) start(file, flagsOf(form), true, output, AbortSignal.any([signal, superseded.signal]));
  };
  form.onchange = () => {
    file = chooser.files?.[0] ?? file;
    // So that choosing the same file again, once corrected, is a change.
    chooser.value = "";
    dryRun();
  };
  zone.ondragover = (event) => {
    event.preventDefault();
    zone.classList.add("over");
  };
  zone.ondragleave = () => zone.classList.remove("over");
  zone.ondrop = (event) => {
    event.preventDefault();
    zone.classList.remove("over");
    const files = [...(event.dataTransfer?.files ?? [])];
    file = files.length === 1 ? files[0] : undefined;
    dryRun();
    if (!file) fill(output, notice("bad", "Drop one file at a time."));
  };
  return stack(heading("Import"), form, output);
}
