// The page of one subscriber.

import * as api from "./api.js";
import { flatten } from "./changes.js";
import { describeCriteria } from "./criteria.js";
import { element } from "./dom.js";
import { labelOf } from "./fields.js";
import { address, go } from "./navigation.js";
import { referenceName } from "./references.js";
import { startTrace } from "./traces.js";
import {
  ask,
  badge,
  button,
  card,
  columns,
  facts,
  failure,
  folded,
  guarded,
  heading,
  lines,
  muted,
  notice,
  row,
  stack,
  table,
} from "./widgets.js";

/** @import { Item } from "./fields.js" */

/** Every field but those shown elsewhere, so that none is hidden. @param {Item} item @param {string[]} shownElsewhere */
function otherFacts(item, shownElsewhere) {
  const rest = Object.fromEntries(Object.entries(item).filter(([name]) => !shownElsewhere.includes(name)));
  const pairs = flatten(rest);
  if (pairs.length === 0) return null;
  return facts(
    pairs.map(([path, value]) => [labelOf(path), typeof value === "string" ? value : JSON.stringify(value)]),
  );
}

/** @param {Item} identity */
function states(identity) {
  if (!identity.state) return badge("plain", "not-registered");
  const each = Object.entries(identity.state);
  return lines(each.map(([device, state]) => [badge(state === "registered" ? "good" : "plain", state), " ", device]));
}

/** @param {Item} identity */
function identityRow(identity) {
  const shownElsewhere = ["uri", "implicit-set", "alias-set", "barred", "state", "ifcs", "dsai", "repository-data"];
  const name = [row(identity.uri, identity.barred && badge("bad", "barred")), otherFacts(identity, shownElsewhere)];
  return [name, identity["alias-set"], states(identity)];
}

/** @param {Item[]} identities */
function identitiesBySet(identities) {
  const sets = Map.groupBy(identities, (identity) => identity["implicit-set"] ?? "");
  const rows = [...sets].flatMap(([name, members]) =>
    members.map((member, index) => {
      const set = name ? index === 0 && element("strong", {}, name) : muted("its own");
      return [set, ...identityRow(member)];
    }),
  );
  return table(["Implicit set", "Identity", "Alias set", "State by device"], rows, "None.");
}

/** @param {Item} identity @param {Item} subscriber */
function criteriaRows(identity, subscriber) {
  /** @type {string[]} */
  const sources = [...(subscriber["shared-profiles"]?.[identity["shared-profile"]] ?? []), ...(identity.ifcs ?? [])];
  /** @type {Item[]} */
  const tags = identity.dsai ?? [];
  const all = sources.map((xml) => describeCriteria(new DOMParser().parseFromString(xml, "application/xml")));
  // An identity's own criterion takes the place of a shared one with the same priority.
  const byPriority = new Map(all.map((criteria) => [criteria.priority, criteria]));
  return [...byPriority.values()]
    .sort((left, right) => left.priority - right.priority)
    .map((criteria) => {
      const own = tags.filter((tag) => tag["ifc-priorities"]?.includes(criteria.priority));
      const badges = own.map((tag) =>
        badge(tag.active ? "good" : "warn", `${tag.tag}: ${tag.active ? "active" : "masked"}`),
      );
      return [identity.uri, criteria.priority, criteria.when, criteria.server, criteria.onFailure, badges];
    });
}

/** @param {Item} identity */
function dataRows(identity) {
  /** @type {Item[]} */
  const all = identity["repository-data"] ?? [];
  return all.map((each) => [identity.uri, each.service, each.sequence, element("pre", { tabIndex: 0 }, each.data)]);
}

/** @param {Item[]} subscriptions */
function subscriptionTable(subscriptions) {
  const time = (/** @type {string} */ text) => new Date(text).toLocaleString();
  const rows = subscriptions.map((each) => [
    each.server,
    each.identity,
    lines([referenceName(each.reference), each.service ?? each["server-name"] ?? each["dsai-tag"]]),
    each.expires ? time(each.expires) : "never",
    each["pending-since"] ? badge("warn", `pending since ${time(each["pending-since"])}`) : badge("good", "up to date"),
  ]);
  return table(
    ["Server", "Identity", "Data", "Expires", "Notifications"],
    rows,
    "No application server is subscribed.",
  );
}

/** @param {string} id @param {string} etag @param {HTMLElement} output */
function writeControls(id, etag, output) {
  const remove = guarded(output, async () => {
    const warning =
      "Its identities and repository data are removed, and subscribed servers are told. This cannot be undone.";
    if (!(await ask(`Delete ${id}?`, warning, "Delete"))) return;
    try {
      await api.deleteSubscriber(id, etag);
    } catch (error) {
      if (!api.hasStatus(error, 412)) throw error;
      throw new Error(`${id} has changed since this page was loaded, and was not deleted. Reload to see the change.`, {
        cause: error,
      });
    }
    go(address("subscribers"), `Deleted ${id}.`);
  });
  const edit = element("a", { className: "button primary", href: address("edit", { id }) }, "Edit");
  return [
    edit,
    button(
      "Start a trace",
      guarded(output, () => startTrace(id)),
    ),
    button("Delete", remove, "danger"),
  ];
}

/** @param {import("./navigation.js").Visit} visit */
export async function subscriberPage({ query, mayWrite }) {
  const id = query.get("id") ?? "";
  const { subscriber, etag, warning } = await api.readSubscriber(id);
  const subscriptions = await api.subscriptionsOf(id).then(subscriptionTable, failure);
  /** @type {Item[]} */
  const identities = subscriber["public-identities"] ?? [];
  /** @type {Item[]} */
  const devices = subscriber["private-identities"] ?? [];
  const output = stack();
  const criteriaTitles = ["Identity", "Priority", "When", "Server", "If it fails", "DSAI"];
  return stack(
    heading(subscriber.id, mayWrite && writeControls(id, etag, output)),
    output,
    warning && notice("warn", warning),
    card("Public identities", identitiesBySet(identities)),
    columns(
      devices.map((device) => card("Device", otherFacts(device, []))),
      card(
        "Network",
        otherFacts(subscriber, ["id", "public-identities", "private-identities", "shared-profiles"]) ??
          muted("No S-CSCF or charging address."),
      ),
    ),
    card(
      "Filter criteria",
      table(
        criteriaTitles,
        identities.flatMap((identity) => criteriaRows(identity, subscriber)),
        "No filter criteria.",
      ),
    ),
    card(
      "Repository data",
      table(
        ["Identity", "Service", "Sequence", "Data"],
        identities.flatMap(dataRows),
        "No application server has stored data.",
      ),
    ),
    card("Subscriptions", subscriptions),
    folded("The JSON document", element("pre", { tabIndex: 0 }, JSON.stringify(subscriber, null, 2))),
  );
}
