// The form that changes a pending job. It sends only what was edited, so that others' changes stay.

import { tell } from "../action.js";
import { path } from "../api.js";
import { EntryForm, priorityOf, refuse } from "../entryform.js";
import { bytes } from "../format.js";
import { refresh } from "../live.js";
import { REQUEST, countOf, cpusOf, pairsOf, resourcesOf } from "../options.js";

const FIELDS = [
  { name: "priority", label: "Priority", type: "integer", help: "A tenant's jobs with a higher one go first." },
  { name: "start", label: "Start", type: "string", help: "now, after a delay such as 10m, or at a UTC time such as 2030-01-31T09:00. Leave it empty for no change." },
  { name: "tags", label: "Tags", type: "list", help: "Each as NAME=VALUE on a line." },
  ...REQUEST.map((field) => ({ ...field, folded: true })),
];

const lines = (pairs = {}) => Object.entries(pairs).map((pair) => pair.join("=")).join("\n");

function startOf(text) {
  if (/^\d{4}-/.test(text)) return { at: text };
  return text ? { delay: text.toLowerCase() === "now" ? "0" : text } : {};
}

function byName(option, before, after) {
  const [old, next] = [before, after].map((pairs) => new Map(Object.entries(pairs)));
  const differing = [...old.keys(), ...next.keys()].filter((name) => old.get(name) !== next.get(name));
  return Object.fromEntries(differing.map((name) => [`${option}.${name}`, next.get(name) ?? null]));
}

// Each gives the changes for one field, where null takes a value away.
const CHANGES = {
  priority: (values) => ({ priority: priorityOf(values.priority) ?? null }),
  start: (values) => startOf(values.start.trim()),
  tags: (values, job) => byName("tags", job.tags ?? {}, pairsOf(values, "tags")),
  gpus: (values) => ({ gpus: countOf(values, "gpus") ?? null }),
  cpus: (values) => ({ cpus: cpusOf(values) ?? null }),
  memory: (values) => ({ memory: values.memory.trim() || null }),
  resources: (values, job) => byName("resources", job.resources ?? {}, resourcesOf(values)),
};

// The server names the option at the start of its message.
function besideItsField(error) {
  const [, option, message] = error.message.match(/^(\w+): (.*)/s) ?? [];
  const name = ["at", "delay"].includes(option) ? "start" : option;
  throw Object.hasOwn(CHANGES, name) ? refuse(name, message) : error;
}

export function changeForm(api, job, close) {
  async function save(values) {
    const edited = FIELDS.filter(({ name }) => values[name] !== opened[name]);
    const changes = Object.assign({}, ...edited.map(({ name }) => CHANGES[name](values, job)));
    if (Object.keys(changes).length) {
      await api.send("PATCH", path`/jobs/${job.id}`, changes).catch(besideItsField);
      tell("Changed.");
    }
    close();
    refresh();
  }
  const form = new EntryForm(FIELDS, save, { ...job, tags: lines(job.tags), resources: lines(job.resources), memory: job.memory && bytes(String(job.memory)) });
  const opened = { ...form.values };
  return form;
}
