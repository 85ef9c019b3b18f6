// Shows what a write changes.

import { element } from "./dom.js";
import { table } from "./widgets.js";

/** A whole identity or device comes as `{}`. @param {"del" | "ins"} tag @param {unknown} value */
function shown(tag, value) {
  if (value === undefined || value === null) return element("span", { className: "muted" }, "none");
  const text = typeof value === "string" ? value : JSON.stringify(value);
  return element(tag, {}, text === "{}" ? "present" : text);
}

/** @param {import("./changes.js").Difference[]} differences */
export function differenceTable(differences) {
  const rows = differences.map((each) => [
    element("code", {}, each.field),
    shown("del", each.before),
    shown("ins", each.after),
  ]);
  return table(["Field", "Before", "After"], rows, "No field differs.");
}
