// A form that is sent as a whole, such as that of a job or a schedule.

import { describeError } from "./action.js";
import { ApiError } from "./api.js";
import { control, row } from "./control.js";
import { focusOnceDrawn, h } from "./dom.js";
import { Raw } from "./json.js";
import { alarm } from "./parts.js";

export const refuse = (name, message) => new ApiError({ code: "invalid", message, fields: { [name]: message } });

// The fields that a job and a schedule have in common.
export const WORK = [
  { name: "type", label: "Job type", type: "string", list: "known-types" },
  { name: "payload", label: "Payload", type: "object", help: "Any JSON. It is sent exactly as written." },
  { name: "tenant", label: "Tenant", type: "string", help: "Whom it is for. Tenants get fair shares." },
  { name: "priority", label: "Priority", type: "integer", help: "A tenant's jobs with a higher one go first." },
];

export function priorityOf(text) {
  if (!/^(-?\d{1,10})?$/.test(text.trim())) throw refuse("priority", "This is not a whole number.");
  return text.trim() ? Number(text) : undefined;
}

export function workOf({ type, payload, tenant, priority: given }) {
  const priority = priorityOf(given);
  try {
    return { type: type.trim(), tenant, priority, payload: new Raw(payload.trim() || "{}") };
  } catch (error) {
    throw refuse("payload", `This is not JSON: ${error.message}`);
  }
}

export const knownTypes = (types) => h("datalist", { id: "known-types" }, types.map(({ name }) => h("option", { key: name, value: name })));

export class EntryForm {
  faults = new Map();
  problem = "";
  sending = false;
  // Fields that are `folded` show only on request, or with a fault.
  unfolded = false;

  constructor(fields, send, values = {}) {
    Object.assign(this, { fields, send });
    this.values = Object.fromEntries(fields.map(({ name, options }) => [name, String(values[name] ?? options?.[0] ?? "")]));
  }

  async submit(event) {
    event.preventDefault();
    if (this.sending) return;
    const element = event.target;
    Object.assign(this, { sending: true, faults: new Map(), problem: "" });
    try {
      await this.send(this.values);
    } catch (error) {
      this.faults = error.fields ?? this.faults;
      if (!this.fields.some(({ name }) => this.faults.has(name))) this.problem = describeError(error);
      this.unfolded ||= this.fields.some(({ name, folded }) => folded && this.faults.has(name));
      focusOnceDrawn("[aria-invalid]", element);
    }
    this.sending = false;
  }

  field(field) {
    const { name, label, help, list } = field;
    const edit = (text) => {
      this.values[name] = text;
      this.faults.delete(name);
    };
    return row(`entry-${name}`, label, (attributes) => control(field, this.values[name], edit, { ...attributes, name, list }), { help, fault: this.faults.get(name) });
  }

  view(verb, ...more) {
    const rows = (folded) => this.fields.filter((field) => Boolean(field.folded) === folded).map((field) => this.field(field));
    const folded = rows(true);
    return h("form", { novalidate: true, onsubmit: (event) => this.submit(event) },
      h("fieldset", rows(false)),
      folded.length > 0 && h("details", { open: this.unfolded, ontoggle: (event) => (this.unfolded = event.target.open) },
        h("summary", "More options"), h("fieldset", folded)),
      h("div.padded.stack", alarm(this.problem),
        h("div.actions", h("button.primary", { type: "submit", "aria-busy": this.sending && "true" }, verb), more)));
  }
}
