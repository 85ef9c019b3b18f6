// Compares and merges versions of a subscriber document.

/** @import { Item } from "./fields.js" */
/** @typedef {{field: string, before?: unknown, after?: unknown}} Difference */

/** The field that names each item of a list. */
const KEYS = new Map([
  ["private-identities", "impi"],
  ["public-identities", "uri"],
  ["repository-data", "service"],
  ["dsai", "tag"],
]);

/** @param {unknown} value @returns {value is Item} */
const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);

/** @param {unknown} left @param {unknown} right */
const same = (left, right) => JSON.stringify(left) === JSON.stringify(right);

/** @param {Item[]} list @param {string} key */
const byKey = (list, key) => new Map(list.map((item) => [item[key], item]));

/** Each value of a document, by the name that a dry run gives its field. @param {Item} item @returns {[string, unknown][]} */
export function flatten(item, prefix = "") {
  return Object.entries(item).flatMap(([name, value]) => {
    const key = KEYS.get(name);
    if (key && Array.isArray(value)) return value.flatMap((each) => flatten(each, `${prefix}${name}[${each[key]}].`));
    return isObject(value) ? flatten(value, `${prefix}${name}.`) : [[prefix + name, value]];
  });
}

/** @param {Item} older @param {Item} newer @returns {Difference[]} */
export function compare(older, newer) {
  const before = new Map(flatten(older));
  const after = new Map(flatten(newer));
  const fields = [...new Set([...before.keys(), ...after.keys()])];
  const pairs = fields.map((field) => ({ field, before: before.get(field), after: after.get(field) }));
  return pairs.filter((pair) => !same(pair.before, pair.after));
}

/**
 * `draft`, with the next sequence number wherever its repository data is edited. Otherwise the update of a server that
 * has not seen the edit would pass. 0 is for new data alone (TS 29.328 §6.1.2.1).
 * @param {Item} stored @param {Item} draft
 */
export function withNextSequences(stored, draft) {
  const listOf = (/** @type {Item | undefined} */ item, /** @type {string} */ name) =>
    Array.isArray(item?.[name]) ? item[name].filter(isObject) : [];
  const identities = byKey(listOf(stored, "public-identities"), "uri");
  const advanced = structuredClone(draft);
  for (const identity of listOf(advanced, "public-identities")) {
    const services = byKey(listOf(identities.get(identity.uri), "repository-data"), "service");
    for (const item of listOf(identity, "repository-data")) {
      const before = services.get(item.service);
      if (before && before.data !== item.data && before.sequence === item.sequence)
        item.sequence = (before.sequence % 65535) + 1;
    }
  }
  return advanced;
}

/** @param {Map<string, any>} base @param {Map<string, any>} ours @param {Map<string, any>} theirs @param {boolean} areFields */
function mergeEntries(base, ours, theirs, areFields) {
  const merged = new Map();
  for (const name of new Set([...theirs.keys(), ...ours.keys()])) {
    const value = merge(base.get(name), ours.get(name), theirs.get(name), areFields ? KEYS.get(name) : undefined);
    if (value !== undefined) merged.set(name, value);
  }
  return merged;
}

/**
 * Repeats on `theirs` what `ours` changed in `base`. Where both changed a value, ours stands.
 * @param {any} base @param {any} ours @param {any} theirs @param {string} [key] Given for a list of named items.
 * @returns {any}
 */
export function merge(base, ours, theirs, key) {
  if (same(base, ours)) return theirs;
  if (key && Array.isArray(ours) && Array.isArray(theirs)) {
    return [...mergeEntries(byKey(base ?? [], key), byKey(ours, key), byKey(theirs, key), false).values()];
  }
  if (!isObject(ours) || !isObject(theirs)) return ours;
  const fields = (/** @type {Item} */ item) => new Map(Object.entries(item));
  return Object.fromEntries(mergeEntries(fields(base ?? {}), fields(ours), fields(theirs), true));
}
