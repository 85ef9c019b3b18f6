// The search box, and the subscribers that match it.

import * as api from "./api.js";
import { element, fill } from "./dom.js";
import { address } from "./navigation.js";
import { button, failure, heading, lines, muted, notice, row, stack, table } from "./widgets.js";

/** @import { Item } from "./fields.js" */

const TYPING_PAUSE_MS = 200;
const MAX_SHOWN_VALUES = 3;

/** @param {string[]} values */
function firstOf(values = []) {
  const more = values.length - MAX_SHOWN_VALUES;
  return [...lines(values.slice(0, MAX_SHOWN_VALUES)), more > 0 && muted(`and ${more} more`)];
}

/** @param {Item} item */
function resultRow(item) {
  const link = element("a", { href: address("subscriber", { id: item.id }) }, item.id);
  return [link, firstOf(item.msisdns), firstOf(item.imsis), firstOf(item.uris)];
}

/** @param {import("./navigation.js").Visit} visit */
export async function searchPage({ query, mayWrite, signal }) {
  const placeholder = "Id, identity, IMSI or number, or the start of one";
  const box = element("input", { type: "search", ariaLabel: "Search", placeholder, value: query.get("q") ?? "" });
  const results = element("div", { className: "card", ariaLive: "polite" });
  let latest = 0;
  let timer = 0;

  /** @param {string} q @param {Item[]} earlier @param {string[]} earlierProblems @param {string} after */
  async function load(q, earlier = [], earlierProblems = [], after = "") {
    const turn = ++latest;
    try {
      const page = await api.search(q, after);
      if (turn !== latest) return;
      const items = [...earlier, ...page.items];
      const problems = [...earlierProblems, ...(page.unreadable ?? [])];
      const { next } = page;
      const none = q ? `No subscriber matches “${q}”.` : "There are no subscribers yet. Create one, or import a file.";
      fill(
        results,
        problems.map((problem) => notice("warn", problem)),
        table(["Id", "Numbers", "IMSIs", "Public identities"], items.map(resultRow), next ? "None so far." : none),
        next !== null && row(button("Show more", () => load(q, items, problems, next))),
      );
      if (after) results.querySelectorAll("a")[earlier.length]?.focus();
    } catch (error) {
      if (turn === latest) fill(results, failure(error));
    }
  }

  const search = () => {
    const q = box.value.trim();
    if (signal.aborted) return;
    history.replaceState(null, "", address("subscribers", q ? { q } : {}));
    load(q);
  };
  box.oninput = () => {
    clearTimeout(timer);
    // The directory has no index for a single character, so that search waits for Enter.
    if (box.value.trim().length !== 1) timer = setTimeout(search, TYPING_PAUSE_MS);
  };
  box.onkeydown = ({ key }) => {
    if (key !== "Enter") return;
    clearTimeout(timer);
    search();
  };
  await load(box.value.trim());
  const create = mayWrite && element("a", { className: "button primary", href: address("edit") }, "New subscriber");
  return stack(heading("Subscribers", create), box, results);
}
