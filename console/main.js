// Draws the frame, and the page that the address names.

import * as api from "./api.js";
import { element, fill } from "./dom.js";
import { editorPage } from "./editor.js";
import { importPage } from "./import.js";
import { address, currentAddress, takeNews } from "./navigation.js";
import { overviewPage } from "./overview.js";
import { replayPage } from "./replay.js";
import { searchPage } from "./search.js";
import { signOut, takeTokenFromLink, token } from "./session.js";
import { signInPage } from "./sign-in.js";
import { subscriberPage } from "./subscriber.js";
import { tracePage } from "./trace.js";
import { tracesPage } from "./traces.js";
import { badge, button, failure, heading, muted, notice, row, stack } from "./widgets.js";

/** @import { Visit } from "./navigation.js" */
/** @typedef {{title: string, draw: (visit: Visit) => Promise<HTMLElement> | HTMLElement, under?: string, writes?: boolean}} Page */

/** @type {Map<string, Page>} */
const PAGES = new Map(
  Object.entries({
    overview: { title: "Overview", draw: overviewPage },
    subscribers: { title: "Subscribers", draw: searchPage },
    subscriber: { title: "Subscriber", draw: subscriberPage, under: "subscribers" },
    edit: { title: "Edit", draw: editorPage, under: "subscribers", writes: true },
    import: { title: "Import", draw: importPage, writes: true },
    traces: { title: "Trace", draw: tracesPage },
    trace: { title: "Trace", draw: tracePage, under: "traces" },
    replay: { title: "Replay", draw: replayPage, writes: true },
  }),
);

/** Made once, so that it still shows when the API has gone. */
const LOGO = element("img", { src: "console/icon.svg", alt: "", width: 24, height: 24 });

let leaving = new AbortController();
/** @type {api.Caller | null} */
let caller = null;

/** @param {api.Caller} who @param {string} current */
function header(who, current) {
  const tabs = [...PAGES].filter(([, page]) => !page.under && (who.mayWrite || !page.writes));
  const links = tabs.map(([name, page]) =>
    element("a", { href: address(name), ariaCurrent: name === current ? "page" : null }, page.title),
  );
  return element(
    "header",
    {},
    element("span", { className: "brand" }, LOGO, "hss-fe"),
    element("nav", {}, links),
    muted(who.name),
    !who.mayWrite && badge("plain", "read only"),
    button("Sign out", () => showSignIn(false)),
  );
}

/** @param {boolean} wasRefused */
function showSignIn(wasRefused) {
  leaving.abort();
  signOut();
  caller = null;
  document.title = "Sign in · hss-fe";
  fill(document.body, element("main", { className: "narrow" }, signInPage(wasRefused, show)));
  document.querySelector("input")?.focus();
}

/** @param {Page | undefined} page @param {Visit} visit */
function draw(page, visit) {
  if (!page) return stack(heading("No such page"), muted("Choose one above."));
  if (page.writes && !visit.mayWrite)
    return stack(heading(page.title), notice("plain", "This page needs a token that may write."));
  return page.draw(visit);
}

async function show() {
  leaving.abort();
  leaving = new AbortController();
  const { signal } = leaving;
  if (takeTokenFromLink()) caller = null;
  if (!token()) return showSignIn(false);
  const { page: name, query } = currentAddress();
  const page = PAGES.get(name);
  const news = takeNews();
  let content;
  try {
    caller ??= await api.caller();
    content = await draw(page, { query, mayWrite: caller.mayWrite, signal });
  } catch (error) {
    if (api.hasStatus(error, 401) && !signal.aborted) return showSignIn(true);
    content = stack(heading(page?.title ?? "hss-fe"), failure(error), row(button("Try again", show)));
  }
  if (signal.aborted) return;
  const main = element("main", { className: "stack", tabIndex: -1 }, news ? notice("good", news) : null, content);
  document.title = `${page?.title ?? "No such page"} · hss-fe`;
  fill(document.body, caller && header(caller, page?.under ?? name), main);
  scrollTo(0, 0);
  /** @type {HTMLElement} */ (main.querySelector("[type=search]") ?? main).focus({ preventScroll: true });
}

addEventListener("hashchange", show);
await show();
