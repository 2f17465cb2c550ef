import { tell } from "../action.js";
import { path } from "../api.js";
import { EntryForm, WORK, knownTypes, workOf } from "../entryform.js";
import { REQUEST, countOf, cpusOf, pairsOf, resourcesOf } from "../options.js";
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
  ...REQUEST,
  ...[
    { name: "tags", label: "Tags", type: "list", help: "For finding the job again, each as NAME=VALUE on a line." },
    { name: "batch", label: "Batch", type: "string", help: "The name of a batch for it to join, which is made if need be." },
    {
      name: "on_duplicate", label: "On a duplicate", type: "enum", options: ["drop", "replace", "follow"],
      help: "If a live job has the dedupe key: drop makes no job, replace gives a waiting one this payload and time, and follow also keeps one job behind one that runs.",
    },
    { name: "expire", label: "Expire after", type: "duration", help: "Cancel it if it has not started after this long, such as 10m." },
    { name: "prefer", label: "Preferred labels", type: "list", help: "Wished for and not needed, each as NAME=VALUE on a line." },
    { name: "execution_timeout", label: "Execution timeout", type: "duration", help: "Such as 5m, or none. The default is the type's." },
    { name: "retry_limit", label: "Retry limit", type: "integer", help: "A number, or unlimited. The default is the type's." },
  ].map((field) => ({ ...field, folded: true })),
];

function jobOf(values) {
  const trimmed = ["memory", "batch", "expire", "execution_timeout", "retry_limit"].map((name) => [name, values[name].trim() || undefined]);
  const pairs = ["require", "prefer", "tags"].map((name) => [name, pairsOf(values, name)]);
  return {
    ...values, ...workOf(values), ...Object.fromEntries([...trimmed, ...pairs]),
    nodes: countOf(values, "nodes"), gpus: countOf(values, "gpus"), cpus: cpusOf(values), resources: resourcesOf(values),
    on_duplicate: values.on_duplicate === "drop" ? undefined : values.on_duplicate,
  };
}

export default function submitPage(api) {
  let types;
  async function submit(values) {
    const { id, duplicate, differs, replaced, warning } = await api.post("/jobs", jobOf(values));
    if (replaced) tell("A job with that dedupe key was waiting, and now has this payload and time.");
    else tell(duplicate && !differs ? "That job was there already, so no new one was made." : (warning ?? "Submitted."));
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
