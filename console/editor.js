// Creates or edits a subscriber: a form, then the differences, then a conditional write.

import * as api from "./api.js";
import { compare, merge, withNextSequences } from "./changes.js";
import { differenceTable } from "./differences.js";
import { element, fill } from "./dom.js";
import { subscriberForm } from "./form.js";
import { address, go } from "./navigation.js";
import { ask, button, card, guarded, heading, labelled, notice, row, stack } from "./widgets.js";

/** @import { Item } from "./fields.js" */

class Editor {
  output = stack();
  fields = stack();
  toggle = button(
    "Edit as JSON",
    guarded(this.output, async () => this.switchView()),
  );
  /** Set while the document is edited as text. @type {HTMLTextAreaElement | null} */
  json = null;

  /** @param {api.Version | null} stored Null for a new subscriber. */
  constructor(stored) {
    this.stored = stored;
    /** @type {Item} */
    this.draft = stored
      ? structuredClone(stored.subscriber)
      : { "private-identities": [{}], "public-identities": [{}] };
    this.showForm();
  }

  showForm() {
    fill(this.fields, subscriberForm(this.draft, !this.stored));
    this.json = null;
    this.toggle.textContent = "Edit as JSON";
  }

  switchView() {
    if (this.json) {
      this.readJson();
      this.showForm();
      return;
    }
    this.json = element("textarea", { rows: 26, spellcheck: false, value: JSON.stringify(this.draft, null, 2) });
    fill(this.fields, card("Subscriber", labelled("The JSON document", this.json)));
    this.toggle.textContent = "Edit in the form";
  }

  readJson() {
    if (!this.json) return;
    const parsed = JSON.parse(this.json.value);
    if (parsed?.constructor !== Object) throw new Error("The document must be one JSON object.");
    this.draft = parsed;
  }

  async reviewAndSave() {
    this.readJson();
    const wanted = withNextSequences(this.stored?.subscriber ?? {}, this.draft);
    try {
      const { differences, warnings } = await api.previewSubscriber(wanted, this.stored);
      if (differences.length === 0) {
        fill(
          this.output,
          notice("plain", "There is nothing to save: no field would change."),
          warnings.map((text) => notice("warn", text)),
        );
        return;
      }
      const content = [...warnings.map((text) => notice("warn", text)), differenceTable(differences)];
      if (!(await ask("Review the changes", content, "Save"))) return;
      const { id } = await api.saveSubscriber(wanted, this.stored);
      go(address("subscriber", { id }), `Saved ${id}.`);
    } catch (error) {
      if (!this.stored || !api.hasStatus(error, 412)) throw error;
      await this.showConcurrentChange(this.stored.subscriber);
    }
  }

  /** @param {Item} base */
  async showConcurrentChange(base) {
    const newer = await api.readSubscriber(base.id);
    const content = [
      notice("warn", "Nothing was saved. This change was made while you were editing:"),
      differenceTable(compare(base, newer.subscriber)),
    ];
    if (!(await ask(`${base.id} has changed`, content, "Add my edits to the newer version"))) return;
    this.draft = structuredClone(merge(base, this.draft, newer.subscriber));
    this.stored = newer;
    this.showForm();
    fill(this.output, notice("plain", "The form now holds the newer version with your edits. Review it to save."));
  }
}

/** @param {import("./navigation.js").Visit} visit */
export async function editorPage({ query }) {
  const id = query.get("id");
  const editor = new Editor(id === null ? null : await api.readSubscriber(id));
  const back = id === null ? address("subscribers") : address("subscriber", { id });
  return element(
    "form",
    { className: "stack", autocomplete: "off", onsubmit: guarded(editor.output, () => editor.reviewAndSave()) },
    heading(
      id === null ? "New subscriber" : `Edit ${id}`,
      editor.toggle,
      element("a", { className: "button", href: back }, "Cancel"),
    ),
    editor.fields,
    element(
      "div",
      { className: "card actions" },
      editor.output,
      row(element("button", { className: "primary" }, "Review changes")),
    ),
  );
}
