// The parts that pages share.

import { element, fill } from "./dom.js";

/** @import { Child } from "./dom.js" */
/** @typedef {"good" | "warn" | "bad" | "plain" | "accent"} Tone */

/** @param {...Child} children */
export const stack = (...children) => element("div", { className: "stack" }, ...children);

/** @param {...Child} children */
export const row = (...children) => element("div", { className: "row" }, ...children);

/** @param {...Child} children */
export const columns = (...children) => element("div", { className: "columns" }, ...children);

/** @param {...Child} children */
export const muted = (...children) => element("p", { className: "muted" }, ...children);

/** @param {Child[]} items */
export const lines = (items) => items.map((item) => element("div", {}, item));

/** @param {string} title @param {...Child} actions */
export const heading = (title, ...actions) => row(element("h1", {}, title), ...actions);

/** @param {string} title @param {...Child} children */
export function card(title, ...children) {
  return element("section", { className: "card", ariaLabel: title }, element("h2", {}, title), ...children);
}

/** @param {Tone} tone @param {string} text */
export const badge = (tone, text) => element("span", { className: `badge ${tone}` }, text);

/** @param {Tone} tone @param {string} text */
export function notice(tone, text) {
  return element("p", { className: `notice ${tone}`, role: tone === "bad" ? "alert" : "status" }, text);
}

/** @param {unknown} error */
export const failure = (error) => notice("bad", error instanceof Error ? error.message : String(error));

/** @param {string} text @param {() => unknown} onclick */
export const button = (text, onclick, className = "") =>
  element("button", { type: "button", onclick, className }, text);

/** @param {string} text @param {HTMLElement} control */
export function labelled(text, control) {
  control.ariaLabel = text;
  return element("label", {}, element("span", {}, text), control);
}

/** @param {string} summary @param {...Child} children */
export const folded = (summary, ...children) => element("details", {}, element("summary", {}, summary), ...children);

/** @param {string[]} titles @param {Child[][]} rows @param {string} whenEmpty */
export function table(titles, rows, whenEmpty) {
  if (rows.length === 0) return muted(whenEmpty);
  const head = element(
    "tr",
    {},
    titles.map((title) => element("th", { scope: "col" }, title)),
  );
  const body = rows.map((cells) =>
    element(
      "tr",
      {},
      cells.map((cell) => element("td", {}, cell)),
    ),
  );
  return element("table", {}, element("thead", {}, head), element("tbody", {}, body));
}

/** @param {[string, Child][]} pairs */
export function facts(pairs) {
  return element(
    "dl",
    {},
    pairs.flatMap(([name, value]) => [element("dt", {}, name), element("dd", {}, value)]),
  );
}

/**
 * Resolves to whether the user agreed. Cancel has the focus, so that a stray Enter writes nothing.
 * @param {string} title @param {Child} content @param {string} action
 * @returns {Promise<boolean>}
 */
export function ask(title, content, action) {
  const dialog = element("dialog", { ariaLabel: title });
  const cancel = button("Cancel", () => dialog.close());
  const agree = button(action, () => dialog.close("agreed"), "primary");
  fill(dialog, stack(element("h2", {}, title), content, row(cancel, agree)));
  document.querySelector("main")?.append(dialog);
  dialog.showModal();
  cancel.focus({ preventScroll: true });
  return new Promise((resolve) => {
    dialog.onclose = () => {
      dialog.remove();
      resolve(dialog.returnValue === "agreed");
    };
  });
}

/**
 * Makes a handler that runs once at a time, and shows its failure in `output`.
 * @param {HTMLElement} output @param {() => Promise<unknown>} work
 */
export function guarded(output, work) {
  let running = false;
  return async (/** @type {Event | undefined} */ event = undefined) => {
    event?.preventDefault();
    if (running) return;
    running = true;
    fill(output);
    try {
      await work();
    } catch (error) {
      fill(output, failure(error));
      output.scrollIntoView({ block: "nearest" });
    } finally {
      running = false;
    }
  };
}
