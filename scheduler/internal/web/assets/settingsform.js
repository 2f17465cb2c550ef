// A form of settings. It follows what is saved, but for the fields that have been edited here.

import { describeError, tell } from "./action.js";
import { control, row, rules, toText, toValue } from "./control.js";
import { focusOnceDrawn, h } from "./dom.js";
import { clip, plural, words } from "./format.js";
import { plain } from "./json.js";
import { refresh } from "./live.js";
import { alarm, card } from "./parts.js";

// RESET stands in a draft for a setting that is to go back to its default.
const RESET = null;

export class SettingsForm {
  drafts = new Map();
  faults = new Map();
  // revision is the one that was shown at the first edit.
  revision = null;
  contested = false;
  problem = "";
  saving = false;

  // save takes {settings, revision}, and returns the type or queue as it then is.
  constructor(save) {
    this.save = save;
  }

  // update takes the saved settings, and groups that are each {title, prefix, form}.
  update({ settings = [], revision }, groups) {
    this.latest = revision;
    this.saved = new Map(settings.map((setting) => [setting.key, setting]));
    this.groups = groups.filter(({ form }) => form?.sections);
    this.fields = new Map(this.groups.flatMap(({ prefix, form }) =>
      form.sections.flatMap((section) => section.fields ?? []).map((field) => [prefix + field.name, field])));
  }

  savedText(key) {
    const field = this.fields.get(key);
    return field.sensitive ? "" : toText(field, this.saved.get(key)?.value);
  }

  text(key) {
    if (!this.drafts.has(key)) return this.savedText(key);
    const field = this.fields.get(key);
    return this.drafts.get(key) ?? (key.includes(".") ? toText(field, field.default_value) : "");
  }

  edit(key, draft) {
    if (this.drafts.size === 0) this.revision = this.latest;
    this.faults.delete(key);
    if (draft === this.savedText(key)) this.drafts.delete(key);
    else this.drafts.set(key, draft);
  }

  shown(prefix, { show_when }) {
    if (!show_when) return true;
    const decider = prefix + show_when.field;
    return show_when.values.includes(this.text(decider)) && this.shown(prefix, this.fields.get(decider));
  }

  changes() {
    const edited = [...this.drafts].filter(([key]) => this.fields.has(key) && this.shown("config.", this.fields.get(key)));
    return edited.map(([key, draft]) => {
      const field = this.fields.get(key);
      const emptied = draft === "" && key.startsWith("config.") && !["string", "list"].includes(field.type);
      return [key, draft === RESET || emptied ? null : toValue(field, draft)];
    });
  }

  discard() {
    Object.assign(this, { drafts: new Map(), faults: new Map(), contested: false, problem: "" });
  }

  async submit(event) {
    event.preventDefault();
    if (this.saving || this.drafts.size === 0) return;
    const [sent, element] = [new Map(this.drafts), event.target];
    this.saving = true;
    try {
      this.update(await this.save({ settings: Object.fromEntries(this.changes()), revision: this.revision }), this.groups);
      const typedSince = [...this.drafts].filter(([key, draft]) => sent.get(key) !== draft);
      this.discard();
      Object.assign(this, { drafts: new Map(typedSince), revision: this.latest });
      tell("Saved.");
      refresh();
    } catch (error) {
      await this.refused(error);
      focusOnceDrawn("[aria-invalid]", element);
    }
    this.saving = false;
  }

  async refused(error) {
    this.faults = error.fields ?? new Map();
    this.problem = this.faults.size ? "Nothing was saved. See the fields that are marked." : describeError(error);
    if (error.code !== "conflict") return;
    await refresh();
    Object.assign(this, { contested: true, revision: this.latest });
    this.problem = "Someone else saved while you were editing, so nothing of yours was saved. Their values now show beside yours. Save again to keep yours.";
  }

  field(prefix, field) {
    const key = prefix + field.name;
    const setting = this.saved.get(key);
    const resetting = this.drafts.get(key) === RESET;
    const shape = { ...field, multiline: field.type === "string" && (field.multiline || `${this.savedText(key)}${plain(field.default_value)}`.includes("\n")) };
    const placeholder = resetting ? "the default" : field.sensitive && setting?.value ? "set, and hidden" : "none";
    const edit = (draft) => this.edit(key, draft);
    return row(`setting-${key}`, [field.label || words(field.name), field.required && h("span.muted", " (required)")],
      (attributes) => control(shape, this.text(key), edit, { ...attributes, name: key, placeholder }), {
        help: field.help,
        notes: [key, ...rules(field), this.defaultNote(field, setting), resetting && "goes back to the default when saved"].filter(Boolean),
        fault: this.faults.get(key) ?? (this.contested && this.drafts.has(key) && !field.sensitive && `Saved at present: ${this.savedText(key) || "none"}`),
        aside: [
          this.drafts.has(key) && h("span.tag.edited", "edited"),
          setting?.source === "saved" && !resetting && h("button.quiet", { type: "button", "aria-label": `Reset ${key}`, onclick: () => edit(RESET) }, "Reset"),
        ],
      });
  }

  defaultNote(field, setting) {
    const fallback = toText(field, field.default_value);
    if (setting?.source === "descriptor" && !setting.key.includes(".")) return "the worker's default";
    return field.default_value && `default: ${clip(fallback.replaceAll(/\s*\n\s*/g, " "), 80)}`;
  }

  group({ title, prefix, form, footer }) {
    const sections = form.sections.map((section) => [section, (section.fields ?? []).filter((field) => this.shown(prefix, field))]);
    return card(title, [
      sections.map(([section, fields]) => fields.length > 0 && h("fieldset",
        section.title && h("legend", section.title),
        section.help && h("p.help", section.help),
        fields.map((field) => this.field(prefix, field)))),
      footer?.(),
    ]);
  }

  view() {
    return h("form.stack", { novalidate: true, onsubmit: (event) => this.submit(event) },
      this.groups.map((group) => this.group(group)),
      h("div.savebar", { key: "save" },
        alarm(this.problem),
        h("div.actions",
          h("button.primary", { type: "submit", "aria-busy": this.saving && "true" }, "Save"),
          h("button", { type: "button", disabled: this.drafts.size === 0, onclick: () => this.discard() }, "Discard"),
          h("span.muted", this.drafts.size ? plural(this.drafts.size, "unsaved change") : "No unsaved changes"))));
  }
}
