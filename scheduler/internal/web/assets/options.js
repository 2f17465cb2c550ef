// A job's options: how forms read them, and how pages show them.

import { refuse } from "./entryform.js";
import { memory } from "./format.js";
import { batchLink, tagLinks, tags } from "./parts.js";

const UNLIMITED = 2 ** 31 - 1;

export const RUNS_WHEN = { always: "always", failed: "after a failure" };

// The fields for what a job asks of each worker.
export const REQUEST = [
  { name: "gpus", label: "GPUs", type: "integer", help: "On each worker. The default is the type's." },
  { name: "cpus", label: "CPUs", type: "number", help: "On each worker, such as 2.5. The default is the type's." },
  { name: "memory", label: "Memory", type: "string", help: "On each worker, such as 16GiB. The default is the type's." },
  { name: "resources", label: "Named resources", type: "list", help: "On each worker, each as NAME=N on a line. Each replaces the type's default for that name." },
];

export function countOf(values, name) {
  if (!/^\d{0,4}$/.test(values[name].trim())) throw refuse(name, "This is not a count.");
  return values[name].trim() ? Number(values[name]) : undefined;
}

export function pairsOf(values, name) {
  const pairs = values[name].split("\n").filter((line) => line.trim()).map((line) => line.trim().split(/=(.*)/).slice(0, 2));
  if (pairs.some((pair) => pair.length < 2 || !pair[0])) throw refuse(name, "Write each as NAME=VALUE.");
  if (new Map(pairs).size < pairs.length) throw refuse(name, "A name is given twice.");
  return Object.fromEntries(pairs);
}

export function cpusOf({ cpus }) {
  if (!/^(\d+\.?\d*|\.\d+)?$/.test(cpus.trim())) throw refuse("cpus", "This is not a number, such as 2 or 0.5.");
  return cpus.trim() ? Number(cpus) : undefined;
}

export function resourcesOf({ resources }) {
  const pairs = resources.split(/[\n,]/).filter((part) => part.trim()).map((part) => part.match(/^\s*([^=\s]+)\s*=\s*(\d{1,10})\s*$/));
  if (pairs.includes(null)) throw refuse("resources", "Write each as NAME=N with a whole number, such as licence=1.");
  if (new Set(pairs.map(([, name]) => name)).size < pairs.length) throw refuse("resources", "A name is given twice.");
  return Object.fromEntries(pairs.map(([, name, amount]) => [name, Number(amount)]));
}

// optionFacts takes a job, or the options of a schedule or of one of its steps.
export const optionFacts = (given) => [
  ["Batch", given.batch && batchLink("named", given.batch)],
  ["Tags", given.tags && tagLinks(given.tags)],
  ["Delay", given.delay],
  ["Expires after", given.expire],
  ["Dedupe key", given.dedupe_key],
  ["On a duplicate", given.on_duplicate],
  ["Concurrency key", given.concurrency_key],
  ["Requires", given.require && tags(given.require)],
  ["Prefers", given.prefer && tags(given.prefer)],
  ["Nodes", given.nodes],
  ["GPUs on each", given.gpus],
  ["CPUs on each", given.cpus],
  ["Memory on each", given.memory && memory(given.memory)],
  ["Resources on each", given.resources && tags(given.resources)],
  ["Execution timeout", given.execution_timeout === "0s" ? "none" : given.execution_timeout],
  ["Retry limit", given.retry_limit === UNLIMITED ? "unlimited" : given.retry_limit],
];
