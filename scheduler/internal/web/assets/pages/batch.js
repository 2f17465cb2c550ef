import { button, inQueue, outcome, tell } from "../action.js";
import { path, withQuery } from "../api.js";
import { h } from "../dom.js";
import { EntryForm } from "../entryform.js";
import { count, plural, rate, secondsBetween, span } from "../format.js";
import { refresh } from "../live.js";
import { mayChange, mayRetry } from "../login.js";
import { FAILED, LIVE, RETRYABLE, STATES, badge, batchAddress, card, facts, heading, jobLink, sumOf, table, when } from "../parts.js";
import { href } from "../place.js";
import { batchProgress } from "./batches.js";
import { causesCard, loadCauses } from "./causes.js";
import { loadSteps, stepCards } from "./pipeline.js";

const LIMITS = [
  { name: "max_running", label: "Most jobs running", type: "integer", help: "max_running: its jobs at once. 0 is no limit." },
  { name: "max_failures", label: "Most failures", type: "integer", help: "max_failures: a number, or unlimited. At one more, its waiting jobs are canceled." },
];
const CANCELED_TOO = { children: ", and their parent", run: ", and their run" };

const limitsOf = (batch) => ({ max_running: String(batch.max_running), max_failures: String(batch.max_failures ?? "unlimited") });

export default function batchPage(api, asked) {
  const address = path`/batches/${asked}`;
  const form = new EntryForm(LIMITS, saveLimits);
  let batch, causes, steps;

  const edited = () => LIMITS.map((field) => field.name).filter((key) => batch && form.values[key] !== limitsOf(batch)[key]);

  async function saveLimits(values) {
    const settings = Object.fromEntries(edited().map((key) => [key, values[key].trim() || null]));
    batch = await api.send("PATCH", address, { settings });
    form.values = limitsOf(batch);
    tell("Saved.");
    refresh();
  }

  async function retry() {
    const reply = await api.post(`${address}/retry`);
    return reply.changed || reply.refused ? outcome("Retried", reply) : "None has failed. Retry canceled jobs from the list of jobs.";
  }

  const downloadButton = (label, route, ending) =>
    button(label, () => api.download(withQuery(`${address}/${route}`, { partial: batch.forgotten > 0 || batch.missing > 0 || null }), `${batch.name}.${ending}`));

  const actions = () => [
    downloadButton("Download CSV", "results.csv", "csv"),
    downloadButton("Download JSON Lines", "results", "jsonl"),
    mayRetry() && sumOf(batch.jobs, RETRYABLE) > batch.skipped && button("Retry", retry, {
      kind: "primary", ask: `Retry ${plural(sumOf(batch.jobs, FAILED), "failed or stale job")} of ${batch.name} ${inQueue()}${batch.stopped ? ", and any that its max_failures canceled" : ""}?`,
    }),
    mayChange() && LIVE.includes(batch.state) && button("Cancel batch", () => api.post(`${address}/cancel`).then(() => "Canceled."), {
      kind: "danger", ask: `Cancel ${plural(sumOf(batch.jobs, LIVE), "live job")} of ${batch.name} ${inQueue()}${CANCELED_TOO[batch.kind] ?? ""}?`,
    }),
  ];

  return {
    title: asked,
    async load(api) {
      const fresh = await api.get(address);
      const kept = fresh.total > fresh.forgotten;
      [causes, steps] = await Promise.all([
        kept && sumOf(fresh.jobs, FAILED) > 0 ? loadCauses(api, { batch: batchAddress(fresh) }) : { items: [] },
        kept && fresh.kind === "pipeline" && loadSteps(api, fresh.name),
      ]);
      // A field follows the batch until it is edited.
      const typed = Object.fromEntries(edited().map((key) => [key, form.values[key]]));
      form.values = { ...limitsOf(fresh), ...typed };
      batch = fresh;
    },
    view: () => [
      heading([h("span.id", batch.name), " ", badge(batch.state)], actions()),
      batch.stopped && h("p.callout", { "data-state": "stopped" }, h("strong", "Why it stopped: "), batch.stopped),
      h("div.card", progress(batch), summary(batch)),
      // A batch remembers the errors of the jobs that retention has let go.
      causesCard("Commonest errors", api, causes, { batch: batchAddress(batch) }) || (batch.errors && card("Commonest errors", errors(batch))),
      steps && stepCards(batch.name, steps),
      mayChange() && card("Limits", form.view("Save")),
    ],
  };
}

function progress(batch) {
  const chip = (state, n, label = state) => h("a.chip", { href: href("/jobs", { batch: batchAddress(batch), state }), "data-state": n > 0 && state }, label, h("b", count(n)));
  return h("div.padded.stack.whole",
    batchProgress(batch),
    h("nav.actions", { "aria-label": "Jobs by state" }, chip("", batch.total, "all"), STATES.map((state) => chip(state, batch.jobs[state]))),
    batch.skipped > 0 && h("p.muted", `Of the canceled, ${plural(batch.skipped, "job")} had no need to run. A skipped job counts as a success.`),
    batch.forgotten > 0 && h("p.muted", `Retention has let ${plural(batch.forgotten, "job")} go. The counts include them, but lists and downloads do not.`));
}

function summary(batch) {
  const live = sumOf(batch.jobs, LIVE);
  return facts([
    ["Kind", batch.kind],
    ["Parent", batch.kind === "children" && jobLink(batch.name)],
    ["Rate", batch.rate > 0 && rate(batch.rate)],
    ["Time left", batch.rate > 0 && live > 0 && `about ${span(Math.ceil(live / batch.rate))}`],
    ["Submitted", when(batch.submitted_at)],
    ["By", batch.submitted_by],
    ["Ended", when(batch.finished_at)],
    ["Took", batch.finished_at && span(secondsBetween(batch.submitted_at, batch.finished_at))],
    ["Most jobs running", batch.max_running > 0 && count(batch.max_running)],
    ["Most failures", batch.max_failures],
  ]);
}

const errors = (batch) => table(batch.errors, ({ error }) => error, [
  ["Jobs", ({ jobs }) => count(jobs), "number"],
  ["Error", ({ error }) => h("code", error), "wrapped"],
]);
