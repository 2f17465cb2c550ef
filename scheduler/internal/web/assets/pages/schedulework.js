// What a schedule submits at each tick: a job or a pipeline, with options.

import { h } from "../dom.js";
import { clip } from "../format.js";
import { Raw } from "../json.js";
import { RUNS_WHEN, optionFacts } from "../options.js";
import { facts, typeLink } from "../parts.js";

// These two may be on the schedule itself, or among its options.
export const ownerOf = ({ tenant, priority, options }) => ({ tenant: tenant ?? options?.tenant, priority: priority ?? options?.priority });

// keptWork is what the form has no fields for, as a save takes it: options in line, and steps by name.
export function keptWork({ options, steps }) {
  const entry = ({ name, payload, options, ...step }) => [name, { ...options, ...step, payload: payload && new Raw(payload) }];
  return { ...options, steps: steps && Object.fromEntries(steps.map(entry)) };
}

function workFacts(work, ...first) {
  const { tenant, priority } = ownerOf(work);
  return facts([
    ...first,
    ["Type", work.type && typeLink(work.type)],
    ["Needs", work.needs?.join(", ")],
    ["Runs when", RUNS_WHEN[work.when]],
    ["Payload", work.payload && work.payload !== "{}" && h("code", clip(work.payload))],
    ["Tenant", tenant],
    ["Priority", priority],
    ...optionFacts(work.options ?? {}),
  ]);
}

// The schedule's row may be far down the page.
const reveal = (node) => node.parentNode.scrollIntoView({ block: "nearest" });

export const describeWork = (schedule) => h("div.rows", { drawn: reveal },
  workFacts(schedule, ["Pipeline", schedule.steps && "Its options are for each step that does not say otherwise."]),
  schedule.steps?.map((step) => workFacts(step, ["Step", h("strong", step.name)])));
