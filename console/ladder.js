// A ladder diagram of traced events, beside the decoded message of the chosen one.

import { element, fill } from "./dom.js";
import { badge, facts, muted, row } from "./widgets.js";

/** @import { TraceEvent } from "./api.js" */
/** @typedef {{event: TraceEvent, rung: HTMLButtonElement, arrow: HTMLElement}} Entry */

const MAX_SHOWN = 2000;
const PROTOCOLS = { diameter: "Diameter", ldap: "LDAP", soap: "SOAP" };

const clock = new Intl.DateTimeFormat("en-GB", {
  hour: "2-digit",
  minute: "2-digit",
  second: "2-digit",
  fractionalSecondDigits: 3,
});

/** @param {TraceEvent} event */
const timeOf = (event) => clock.format(event["at-micros"] / 1000);

/** @param {TraceEvent} event */
const tookOf = ({ "took-micros": micros }) => (micros === null ? null : `${(micros / 1000).toFixed(1)} ms`);

/** The sender, then the receiver. @param {TraceEvent} event */
const endsOf = ({ direction, peer, "front-end": frontEnd }) =>
  direction === "sent" ? [frontEnd, peer] : [peer, frontEnd];

/** @param {TraceEvent} event */
function decoded(event) {
  const [from, to] = endsOf(event);
  /** @type {[string, string | null][]} */
  const pairs = [
    ["From", from],
    ["To", to],
    ["At", timeOf(event)],
    ["Result", event.result],
    ["Took", tookOf(event)],
  ];
  return [
    row(element("h2", {}, event.name), badge("plain", PROTOCOLS[event.protocol])),
    facts(pairs.filter(([, value]) => value)),
    element("pre", { tabIndex: 0 }, event.detail),
  ];
}

export class Ladder {
  /** By time. @type {Entry[]} */
  #entries = [];
  #omitted = 0;
  #head = element("div", { className: "lanes" });
  #rungs = element("div", { onkeydown: (key) => this.#move(key) });
  #scroller = element(
    "div",
    { className: "ladder", hidden: true },
    element("div", { className: "rung head" }, this.#head),
    this.#rungs,
  );
  #note = muted();
  #message = element(
    "section",
    { className: "card message", ariaLabel: "Message" },
    muted("Choose a message to see it decoded."),
  );
  /** @type {Entry | undefined} */
  #chosen;
  view = element(
    "div",
    { className: "traced" },
    element("section", { className: "card", ariaLabel: "Messages" }, this.#note, this.#scroller),
    this.#message,
  );

  /** @param {string} whenEmpty */
  constructor(whenEmpty) {
    this.#note.textContent = whenEmpty;
  }

  /** @param {TraceEvent[]} events */
  add(events) {
    if (events.length === 0) return;
    const { scrollTop, clientHeight, scrollHeight } = this.#scroller;
    const follows = scrollTop + clientHeight >= scrollHeight - 4 && !this.#showsChosen();
    for (const event of events.slice(-MAX_SHOWN)) this.#insert(event);
    const dropped = this.#entries.splice(0, Math.max(0, this.#entries.length - MAX_SHOWN));
    for (const { rung } of dropped) rung.remove();
    this.#omitted += dropped.length + Math.max(0, events.length - MAX_SHOWN);
    this.#note.textContent = `The first ${this.#omitted} messages are not shown. The capture file has their Diameter messages.`;
    this.#note.hidden = this.#omitted === 0;
    this.#scroller.hidden = false;
    this.#placeArrows();
    if (!this.#chosen?.rung.isConnected) this.#entries[0].rung.tabIndex = 0;
    if (follows) this.#scroller.scrollTop = this.#scroller.scrollHeight;
  }

  /** Chooses the first event that passes `test`. @param {(event: TraceEvent) => boolean} test */
  choose(test) {
    const entry = this.#entries.find(({ event }) => test(event));
    if (entry) this.#show(entry);
  }

  /** New messages must not push away the one that is being read. */
  #showsChosen() {
    const bottom = this.#chosen?.rung.getBoundingClientRect().bottom;
    return bottom !== undefined && bottom > this.#scroller.getBoundingClientRect().top;
  }

  /** An event comes once it has its result, so it may belong before others. @param {TraceEvent} event */
  #insert(event) {
    const arrow = element("span", {}, event.name);
    const remark = [event.result ?? event.summary, tookOf(event)].filter(Boolean).join(" · ");
    const rung = element(
      "button",
      { type: "button", tabIndex: -1, className: `rung ${event.protocol}${event["is-failure"] ? " bad" : ""}` },
      element("time", {}, timeOf(event)),
      element("span", { className: "lanes" }, arrow),
      element("span", { className: "remark", title: remark }, remark),
    );
    rung.ariaLabel = `${event.name} from ${endsOf(event).join(" to ")}: ${remark}`;
    const entry = { event, rung, arrow };
    rung.onclick = () => this.#show(entry);
    const at = this.#entries.findLastIndex((other) => other.event["at-micros"] <= event["at-micros"]) + 1;
    this.#rungs.insertBefore(rung, this.#entries[at]?.rung ?? null);
    this.#entries.splice(at, 0, entry);
  }

  /** Diameter peers stand to the left of the front ends, and the repository to their right. */
  #placeArrows() {
    const events = this.#entries.map(({ event }) => event);
    const peers = (/** @type {boolean} */ ofDiameter) =>
      events.filter((each) => (each.protocol === "diameter") === ofDiameter).map((each) => each.peer);
    const lanes = [...new Set([...peers(true), ...events.map((each) => each["front-end"]), ...peers(false)])];
    this.#scroller.style.setProperty("--lanes", String(lanes.length));
    fill(
      this.#head,
      lanes.map((host) => element("span", { title: host }, host.split(".")[0])),
    );
    for (const { event, arrow } of this.#entries) {
      // A lane has two columns, and its line runs between them.
      const [from, to] = endsOf(event).map((host) => 2 * lanes.indexOf(host) + 2);
      arrow.className = `arrow ${from < to ? "rightward" : "leftward"}`;
      arrow.style.gridColumn = `${Math.min(from, to)} / ${Math.max(from, to)}`;
    }
  }

  /** @param {Entry} entry */
  #show(entry) {
    this.#chosen = entry;
    for (const { rung } of this.#entries) {
      rung.ariaCurrent = rung === entry.rung ? "true" : null;
      rung.tabIndex = rung === entry.rung ? 0 : -1;
    }
    fill(this.#message, decoded(entry.event));
  }

  /** The diagram is one stop for Tab, and the arrow keys move within it. @param {KeyboardEvent} key */
  #move(key) {
    const at = this.#entries.findIndex(({ rung }) => rung === key.target);
    const places = new Map([
      ["ArrowUp", at - 1],
      ["ArrowDown", at + 1],
      ["Home", 0],
      ["End", this.#entries.length - 1],
    ]);
    const entry = this.#entries[places.get(key.key) ?? -1];
    if (!entry) return;
    key.preventDefault();
    this.#show(entry);
    entry.rung.focus();
  }
}
