import { tell } from "../action.js";
import { path } from "../api.js";
import { EntryForm, WORK, knownTypes, refuse, workOf } from "../entryform.js";
import { card, heading } from "../parts.js";
import { go, href, query } from "../place.js";

const FIELDS = [
  ...WORK,
  { name: "delay", label: "Delay", type: "duration", help: "Start no sooner than this from now, such as 90s or 2d." },
  { name: "id", label: "Id", type: "string", help: "With one, submitting twice makes one job." },
  { name: "dedupe_key", label: "Dedupe key", type: "string", help: "No job is made if a live one of the type has this key." },
  { name: "concurrency_key", label: "Concurrency key", type: "string", help: "Counts against the type's key_concurrency." },
  { name: "require", label: "Required labels", type: "list", help: "Run only on a worker with these, each as NAME=VALUE on a line." },
  { name: "nodes", label: "Nodes", type: "integer", help: "Run as a gang, on this many workers at once. The default is the type's." },
  { name: "gpus", label: "GPUs", type: "integer", help: "On each worker. The default is the type's." },
];

function countOf(values, name) {
  if (!/^\d{0,4}$/.test(values[name].trim())) throw refuse(name, "This is not a count.");
  return values[name].trim() ? Number(values[name]) : undefined;
}

function labelsOf(text) {
  const pairs = text.split("\n").filter((line) => line.trim()).map((line) => line.trim().split(/=(.*)/).slice(0, 2));
  if (pairs.some((pair) => pair.length < 2)) throw refuse("require", "Write each label as NAME=VALUE.");
  return Object.fromEntries(pairs);
}

export default function submitPage(api) {
  let types;
  async function submit(values) {
    const placement = { require: labelsOf(values.require), nodes: countOf(values, "nodes"), gpus: countOf(values, "gpus") };
    const { id, duplicate, warning } = await api.post("/jobs", { ...values, ...workOf(values), ...placement });
    tell(duplicate ? "That job was there already, so no new one was made." : (warning ?? "Submitted."));
    go(href(path`/jobs/${id}`));
  }
  const form = new EntryForm(FIELDS, submit, { type: query("type"), payload: "{}" });
  return {
    title: "Submit a job",
    async load(api) {
      types = (await api.types()).items;
    },
    view: () => [heading("Submit a job"), card("Job", form.view("Submit")), knownTypes(types)],
  };
}
