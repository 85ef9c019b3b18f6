// The form of a subscriber. It edits the document in place, so fields that it does not offer are kept.

import { element, fill } from "./dom.js";
import {
  DEVICE,
  DSAI,
  ID,
  IDENTITY,
  MORE_OF_DEVICE,
  MORE_OF_IDENTITY,
  REGISTRATION_STATES,
  SERVICE,
  SUBSCRIBER,
} from "./fields.js";
import { button, card, folded, labelled, row, stack } from "./widgets.js";

/** @import { Field, Item } from "./fields.js" */
/** @import { Child } from "./dom.js" */

/** @param {...Child} children */
const grid = (...children) => element("div", { className: "fields" }, ...children);

/** An undefined value removes the field, and a level that this leaves empty. @param {Item} item @param {string[]} path @param {unknown} value */
function store(item, [name, ...rest], value) {
  if (rest.length > 0) {
    const inner = item[name] ?? {};
    store(inner, rest, value);
    store(item, [name], Object.keys(inner).length > 0 ? inner : undefined);
  } else if (value === undefined) {
    delete item[name];
  } else {
    item[name] = value;
  }
}

/** Other text stays, so that the API names the field. @param {string} text */
const asNumber = (text) => (/^\d+$/.test(text) ? Number(text) : text);

/** @param {Field} field @param {string} text */
function parse(field, text) {
  if (text === "") return undefined;
  if (field.kind === "boolean") return text === "yes";
  const words = text
    .split(",")
    .map((word) => word.trim())
    .filter(Boolean);
  if (field.kind === "words") return words;
  if (field.kind === "numbers") return words.map(asNumber);
  return field.kind === "number" ? asNumber(text) : text;
}

/** @param {unknown} value */
function format(value) {
  if (typeof value === "boolean") return value ? "yes" : "no";
  return Array.isArray(value) ? value.join(", ") : String(value ?? "");
}

/** @param {string[]} choices @param {string} unset */
function select(choices, unset) {
  return element(
    "select",
    {},
    element("option", { value: "" }, unset),
    choices.map((choice) => element("option", {}, choice)),
  );
}

/** @param {Item} item @param {Field} field */
function control(item, field) {
  const path = field.path.split(".");
  const choices = field.kind === "boolean" ? ["yes", "no"] : field.choices;
  const input = choices
    ? select(choices, "default")
    : element("input", { required: field.required ?? false, placeholder: field.example ?? "", spellcheck: false });
  input.value = format(path.reduce((inner, name) => inner?.[name], item));
  input.oninput = () => store(item, path, parse(field, input.value.trim()));
  return labelled(field.label, input);
}

/** @param {Item} item @param {Field[]} fields */
const controls = (item, fields) => fields.map((field) => control(item, field));

/**
 * A list to which the user adds, and from which the user removes.
 * @param {Item} owner @param {string} name @param {string} noun @param {() => unknown} blank
 * @param {(items: any[], index: number) => Child} render
 */
function list(owner, name, noun, blank, render) {
  /** @type {unknown[]} */
  const items = owner[name] ?? [];
  const shown = stack();
  const add = button(`Add ${noun}`, () => {
    items.push(blank());
    changed();
    /** @type {HTMLElement | null | undefined} */
    const first = shown.lastElementChild?.querySelector("input, textarea");
    first?.focus();
  });
  const remove = (/** @type {number} */ index) => {
    items.splice(index, 1);
    changed();
    add.focus();
  };
  const draw = () => {
    const sets = items.map((_, index) => {
      const removal = button(`Remove ${noun}`, () => remove(index), "danger");
      return element("fieldset", { ariaLabel: `${noun} ${index + 1}` }, render(items, index), row(removal));
    });
    fill(shown, sets);
  };
  const changed = () => {
    store(owner, [name], items.length > 0 ? items : undefined);
    draw();
  };
  draw();
  return stack(shown, row(add));
}

/** @param {string[]} all @param {number} index */
function criteriaControl(all, index) {
  const input = element("textarea", { rows: 4, required: true, spellcheck: false, value: all[index] });
  input.oninput = () => (all[index] = input.value);
  return labelled("InitialFilterCriteria, as XML", input);
}

const blankCriteria = () =>
  "<InitialFilterCriteria><Priority>0</Priority><ApplicationServer><ServerName>sip:</ServerName></ApplicationServer></InitialFilterCriteria>";

/** @param {Item} item */
function dataControls(item) {
  const input = element("textarea", { rows: 4, spellcheck: false, value: item.data });
  input.oninput = () => (item.data = input.value);
  return [grid(control(item, SERVICE)), labelled("ServiceData, as XML", input)];
}

/** @param {Item} identity @param {Item} subscriber */
function stateControls(identity, subscriber) {
  /** @type {Item[]} */
  const devices = subscriber["private-identities"] ?? [];
  const names = new Set([...devices.map((device) => device.impi), ...Object.keys(identity.state ?? {})]);
  const known = [...names].filter(Boolean);
  return known.map((impi) => {
    const input = select(REGISTRATION_STATES, "not on this device");
    input.value = identity.state ? (identity.state[impi] ?? "") : "not-registered";
    input.oninput = () => {
      // Without a state the identity is on every device, and it must stay on the others.
      identity.state ??= Object.fromEntries(known.map((each) => [each, "not-registered"]));
      store(identity.state, [impi], input.value || undefined);
    };
    return labelled(`State on ${impi}`, input);
  });
}

/** @param {Item} identity @param {Item} subscriber */
function identityControls(identity, subscriber) {
  const states = grid();
  const criteria = list(identity, "ifcs", "filter criteria", blankCriteria, criteriaControl);
  const dsais = list(
    identity,
    "dsai",
    "DSAI",
    () => ({ active: true }),
    (all, index) => grid(controls(all[index], DSAI)),
  );
  const data = list(
    identity,
    "repository-data",
    "repository data",
    () => ({ sequence: 0, data: "" }),
    (all, index) => dataControls(all[index]),
  );
  const more = folded(
    "States, filter criteria, repository data and more",
    stack(grid(controls(identity, MORE_OF_IDENTITY)), states, criteria, dsais, data),
  );
  // Devices may have been added or renamed since the form was drawn.
  more.ontoggle = () => fill(states, stateControls(identity, subscriber));
  return [grid(controls(identity, IDENTITY)), more];
}

/** @param {Item} device */
function deviceControls(device) {
  return [grid(controls(device, DEVICE)), folded("Addresses, SRVCC and SMS", grid(controls(device, MORE_OF_DEVICE)))];
}

/** @param {Item} subscriber @param {boolean} isNew */
export function subscriberForm(subscriber, isNew) {
  const blank = () => ({});
  const devices = list(subscriber, "private-identities", "device", blank, (all, index) => deviceControls(all[index]));
  const identities = list(subscriber, "public-identities", "identity", blank, (all, index) =>
    identityControls(all[index], subscriber),
  );
  return [
    card("Subscriber", grid(isNew && control(subscriber, ID), controls(subscriber, SUBSCRIBER))),
    card("Devices", devices),
    card("Public identities", identities),
  ];
}
