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
  { name: "cpus", label: "CPUs", type: "number", help: "On each worker, such as 2.5. The default is the type's." },
  { name: "memory", label: "Memory", type: "string", help: "On each worker, such as 16GiB. The default is the type's." },
  { name: "resources", label: "Named resources", type: "list", help: "On each worker, each as NAME=N on a line. Each replaces the type's default for that name." },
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

function cpusOf(text) {
  if (!/^(\d+\.?\d*|\.\d+)?$/.test(text.trim())) throw refuse("cpus", "This is not a number, such as 2 or 0.5.");
  return text.trim() ? Number(text) : undefined;
}

function resourcesOf(text) {
  const pairs = text.split(/[\n,]/).filter((part) => part.trim()).map((part) => part.match(/^\s*([^=\s]+)\s*=\s*(\d{1,10})\s*$/));
  if (pairs.includes(null)) throw refuse("resources", "Write each as NAME=N with a whole number, such as licence=1.");
  if (new Set(pairs.map(([, name]) => name)).size < pairs.length) throw refuse("resources", "A name is given twice.");
  return Object.fromEntries(pairs.map(([, name, amount]) => [name, Number(amount)]));
}

export default function submitPage(api) {
  let types;
  async function submit(values) {
    const placement = { require: labelsOf(values.require), nodes: countOf(values, "nodes"), gpus: countOf(values, "gpus") };
    const request = { cpus: cpusOf(values.cpus), memory: values.memory.trim() || undefined, resources: resourcesOf(values.resources) };
    const { id, duplicate, differs, warning } = await api.post("/jobs", { ...values, ...workOf(values), ...placement, ...request });
    tell(duplicate && !differs ? "That job was there already, so no new one was made." : (warning ?? "Submitted."));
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
