// For each type of field: how its value is shown in a draft, edited, and sent.

import { h } from "./dom.js";
import { bytes } from "./format.js";
import { indent, plain } from "./json.js";

const HINTS = { duration: "such as 90s, 15m or 2d", bytes: "such as 500kB or 10MiB", list: "one item a line", object: "JSON" };

// itemsOf gives a list's items if each is one line of plain text. Other lists are edited as JSON.
function itemsOf(json) {
  const items = JSON.parse(json || "[]");
  const isLine = (item) => typeof item === "string" && /^[^\s[](.*\S)?$/.test(item);
  return Array.isArray(items) && items.every(isLine) ? items : null;
}

// toText takes a value's JSON, or undefined for none.
export function toText(field, json = "") {
  const text = plain(json);
  if (field.type === "bool") return String(/^(true|yes|on|1)$/i.test(text));
  if (field.type === "bytes") return bytes(text);
  if (json.startsWith('"')) return text;
  if (field.type === "list") return itemsOf(json)?.join("\n") ?? indent(json);
  return field.type === "object" ? indent(json) : text;
}

// toValue leaves it to the server to read any type from a string.
export function toValue(field, text) {
  if (field.type !== "list" || text.trimStart().startsWith("[")) return text;
  return text.split("\n").map((line) => line.trim()).filter(Boolean);
}

export function rules(field) {
  const measure = field.type === "string" ? " characters" : field.type === "list" ? " items" : "";
  return [
    !field.options && HINTS[field.type],
    field.min && `at least ${field.min}${measure}`,
    field.max && `at most ${field.max}${measure}`,
    field.pattern && `matching ${field.pattern}`,
  ].filter(Boolean);
}

// control calls edit with the new text.
export function control(field, text, edit, attributes) {
  const typed = { ...attributes, value: text, spellcheck: "false", autocapitalize: "off", oninput: (event) => edit(event.target.value) };
  if (field.sensitive) return h("input", { ...typed, type: "password", autocomplete: "new-password" });
  if (field.type === "bool") return h("input", { ...attributes, type: "checkbox", checked: text === "true", oninput: (event) => edit(String(event.target.checked)) });
  if (field.type === "list" && field.options) return choices(field, text.split("\n").filter(Boolean), edit, attributes);
  if (field.options) return h("select", typed, [...new Set([text, ...field.options]).values()].sort((a, b) => field.options.indexOf(a) - field.options.indexOf(b))
    .map((option) => h("option", { key: option, value: option }, option || "(none)")));
  if (field.type === "list" || field.type === "object" || field.multiline) return h("textarea", { ...typed, rows: 3 });
  // Not type=number, which would round a large one and hide a mistyped one.
  return h("input", { ...typed, type: "text", autocomplete: "off", inputmode: inputMode(field), class: field.type !== "string" && "short" });
}

// A phone's keypad has no minus.
const inputMode = (field) => Number(field.min) >= 0 && { integer: "numeric", number: "decimal" }[field.type];

function choices(field, chosen, edit, { id, name, ...attributes }) {
  const toggle = (option) => edit((chosen.includes(option) ? chosen.filter((other) => other !== option) : [...chosen, option]).join("\n"));
  return h("div.choices", { ...attributes, id, role: "group", "aria-labelledby": `${id}-label` }, [...new Set([...field.options, ...chosen])].map((option) =>
    h("label", h("input", { type: "checkbox", name, value: option, checked: chosen.includes(option), oninput: () => toggle(option) }), option)));
}

// row lays out a label, a control and what is said about it.
export function row(id, label, input, { help, notes = [], fault, aside } = {}) {
  return h("div.field", { key: id },
    h("label", { for: id, id: `${id}-label` }, label),
    h("div",
      h("div.entry", input({ id, "aria-invalid": fault && "true", "aria-describedby": `${id}-about` }), aside),
      h("div", { id: `${id}-about` },
        fault && h("p.fault", fault),
        help && h("p.help", help),
        notes.length > 0 && h("p.help.faint", notes.join(" · ")))));
}
