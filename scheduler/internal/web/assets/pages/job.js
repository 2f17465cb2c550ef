import { button, inQueue } from "../action.js";
import { path } from "../api.js";
import { focusOnceDrawn, h } from "../dom.js";
import { count, exact, memory, plural, secondsBetween, span } from "../format.js";
import { graph } from "../graph.js";
import { indent } from "../json.js";
import { mayChange, mayRetry } from "../login.js";
import { RUNS_WHEN, optionFacts } from "../options.js";
import {
  LIVE, badge, batchLink, card, changeable, endpointLink, facts, heading, jobLink, progressBar, retryable, shownState, stateOf, typeLink, when, workersOf,
} from "../parts.js";
import { href } from "../place.js";
import { plainText, terminal } from "../terminal.js";
import { changeForm } from "./jobchange.js";
import { Log } from "./log.js";
import { blockerOf, loadSteps } from "./pipeline.js";

const CANCELED_FOR = { expired: "It did not start in time", max_failures: "Its batch passed max_failures" };

export default function jobPage(api, id) {
  const address = path`/jobs/${id}`;
  const log = new Log(api, address);
  const indented = new Set();
  let job, payload, result, steps, form;

  function json(title, text) {
    const toggle = () => indented.delete(title) || indented.add(title);
    return text && card(title, h("pre.text", { tabindex: 0 }, indented.has(title) ? indent(text) : text),
      h("button.quiet", { onclick: toggle }, indented.has(title) ? "As given" : "Indent"));
  }

  function action() {
    const order = (verb, done) => () => api.post(`${address}/${verb}`).then(() => done);
    if (LIVE.includes(job.state)) return mayChange() && button("Cancel job", order("cancel", "Canceled."), { kind: "danger" });
    return retryable(job) && !blockerOf(job, steps) && mayRetry() && button("Retry", order("retry", "It is pending again."), { kind: "primary" });
  }

  const close = () => (form = null);

  function open() {
    form = changeForm(api, job, close);
    focusOnceDrawn("#entry-priority");
  }

  function pipeline() {
    const live = steps.filter((step) => LIVE.includes(step.state)).length;
    const cancel = () => api.post(path`/pipelines/${job.pipeline}/cancel`).then(() => "Canceled.");
    return steps.length > 0 && card("Pipeline", graph(steps, job.step), batchLink("pipeline", job.pipeline),
      live > 0 && mayChange() && button("Cancel pipeline", cancel, { ask: `Cancel every step that has not ended? That is ${plural(live, "job")} ${inQueue()}.` }));
  }

  function blocked() {
    const blocker = blockerOf(job, steps)?.id ?? (job.blocked && job.parent);
    return blocker && !LIVE.includes(job.state) && stateOf(job) !== "completed" && h("p.callout", "To run this job, retry ", jobLink(blocker), ".");
  }

  return {
    title: id,
    async load(api) {
      const fresh = await api.get(address);
      // A duplicate can replace the payload of a job that waits.
      if (!job || fresh.payload !== job.payload) payload = await api.text(`${address}/payload`);
      result = fresh.result && (result || (await api.text(`${address}/result`)));
      steps = fresh.pipeline ? await loadSteps(api, fresh.pipeline) : [];
      job = fresh;
      if (!changeable(job)) close();
      log.follow(LIVE.includes(job.state), `${job.attempts?.at(-1)?.number} ${job.finished_at}`);
    },
    leave: () => log.stop(),
    view: () => [
      heading([h("span.id", id), " ", badge(shownState(job))], changeable(job) && mayChange() && h("button", { onclick: open }, "Change"), action()),
      job.problem && h("p.alarm", job.problem),
      job.waiting_reason && h("p.callout", { "data-state": "pending" }, h("strong", "Why it waits: "), plainText(job.waiting_reason)),
      job.progress && !job.children && h("div.callout", { "data-state": job.state }, progressBar(job.progress)),
      job.error && h("pre.callout", { "data-state": stateOf(job) }, terminal(job.error)),
      blocked(),
      h("div.card", summary(job)),
      form && card("Change", form.view("Save", h("button", { type: "button", onclick: close }, "Close"))),
      pipeline(),
      h("div.columns", h("div.stack", json("Payload", payload), json("Result", result)), card("Timeline", timeline(job))),
      log.view(),
    ],
  };
}

const summary = (job) => facts([
  ["Type", typeLink(job.type)],
  ["Endpoint", endpointLink(job.endpoint)],
  ["Tenant", job.tenant && h("a", { href: href("/jobs", { tenant: job.tenant }) }, job.tenant)],
  ["Priority", job.priority],
  ["Submitted", when(job.submitted_at)],
  ["By", job.submitted_by],
  ["Not before", when(job.not_before)],
  ["Expires", job.state === "pending" && !job.attempts && when(job.expires_at)],
  ["Canceled because", CANCELED_FOR[job.canceled_for]],
  ["Summary", job.summary],
  ["Parent", job.parent && jobLink(job.parent)],
  ["Runs after", job.then && batchLink("children", job.parent, "the other children")],
  ["Runs when", RUNS_WHEN[job.when]],
  ["Children", job.children && batchLink("children", job.id, plural(job.children, "job"))],
  ["Run", job.run && batchLink("run", job.run)],
  ["Schedule", job.schedule && h("a", { href: href("/schedules", { show: job.schedule }) }, job.schedule)],
  ["Made by", job.hook && "on_failure"],
  ...optionFacts(job),
  ["Trace", job.traceparent?.split("-")[1]],
]);

// usage sets what an attempt used beside what it asked for, so that the next job can ask for the right amount.
function usage(attempt) {
  const took = secondsBetween(attempt.started_at, attempt.finished_at);
  const average = took >= 1 ? `, or ${Number((attempt.cpu_seconds / took).toFixed(2))} on average` : "";
  const rows = [
    ["CPUs", attempt.cpus, attempt.cpu_seconds && `${span(attempt.cpu_seconds)} of CPU time${average}`],
    ["Memory", attempt.memory && memory(attempt.memory), attempt.peak_memory && `${memory(attempt.peak_memory)} at the peak`],
    ...Object.entries(attempt.resources ?? {}),
  ].filter(([, asked, used]) => asked || used);
  const line = ([name, asked, used]) => h("div.muted", `${name}: ${[asked && `asked for ${asked}`, used && `used ${used}`].filter(Boolean).join(", ")}`);
  return rows.length > 0 && h("div.usage", rows.map(line));
}

function timeline(job) {
  const moment = (key, state, time, title, ...more) => h("li", { key, "data-state": state }, h("div", h("strong", title), " ", h("time.muted", exact(time))), more);
  const attempts = (job.attempts ?? []).map((attempt, at, all) => {
    const last = at === all.length - 1;
    const spawned = last && job.children > 0;
    const state = !attempt.finished_at ? "running" : spawned ? "completed" : last && job.finished_at ? stateOf(job) : "failed";
    const waited = span(secondsBetween(all[at - 1]?.finished_at ?? job.submitted_at, attempt.started_at));
    const took = span(secondsBetween(attempt.started_at, attempt.finished_at));
    return moment(attempt.number, state, attempt.started_at, `Attempt ${attempt.number}`,
      h("div.muted", `on ${workersOf(attempt)}${attempt.gpus ? ` with ${plural(attempt.gpus, "GPU")}` : ""}, ${attempt.finished_at ? "took" : "running for"} ${took}, after a wait of ${waited}`),
      usage(attempt),
      spawned && h("div", "Made ", batchLink("children", job.id, `${count(job.children)} ${job.children === 1 ? "child" : "children"}`)),
      attempt.error && h("pre.bad", terminal(attempt.error)));
  });
  return h("ol.timeline",
    moment("submitted", "pending", job.submitted_at, "Submitted"),
    attempts,
    job.finished_at && moment("ended", stateOf(job), job.finished_at, `Ended as ${stateOf(job)}`));
}
