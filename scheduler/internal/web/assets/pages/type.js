import { button, inQueue, removeButton } from "../action.js";
import { path } from "../api.js";
import { charts } from "../chart.js";
import { h } from "../dom.js";
import { clip, count, plural, secondsBetween, span, words } from "../format.js";
import { STATES, alarm, badge, batchLink, card, empty, facts, heading, jobCount, progressBar, table, typeLink, when } from "../parts.js";
import { href } from "../place.js";
import { gist, plainText } from "../terminal.js";
import { causesCard, loadRecentCauses } from "./causes.js";
import { pauseButton, typeState } from "./types.js";

const SHOWN_PROPOSALS = 200;

export default function typePage(api, name) {
  const address = path`/types/${name}`;
  let type, runs, found, samples, causes;

  function detectButton(label, execute) {
    async function detect() {
      found = { ...(await api.post(`${address}/detect`, { execute })), execute };
    }
    return button(label, detect, { disabled: !type.detectors, title: !type.detectors && "No worker has a detector for this type." });
  }

  const reread = () => api.post(`${address}/refresh`).then((fresh) => `The schema is at version ${fresh.type_descriptor.version ?? 0}.`);
  const cancelButton = (run) => button("Cancel run", () => api.post(path`/runs/${run.id}/cancel`).then(() => "Canceled."), {
    id: run.id, ask: `Cancel this run ${inQueue()}, with its detection and the ${plural(run.jobs - ended(run), "job")} that it has left?`,
  });

  function runCard(title, wanted, none, last) {
    const shown = runs.filter((run) => wanted.includes(run.state));
    return card(title, shown.length ? runTable(shown, last) : empty(none));
  }

  return {
    title: name,
    async load(api) {
      [type, { runs = [] }, { samples }, causes] = await Promise.all([
        api.get(address), api.get(`${address}/runs`), api.get(`${address}/overview`), loadRecentCauses(api, { type: name }),
      ]);
    },
    view: () => [
      heading([name, " ", typeState(type)],
        detectButton("Detect", false), detectButton("Detect and execute", true), pauseButton(api, type), button("Refresh schema", reread),
        h("a.button", { href: href(path`/settings/${name}`) }, "Settings"), h("a.button", { href: href("/submit", { type: name }) }, "Submit a job"),
        removeButton("Remove type", api, address, href("/types"))),
      type.description && h("p.prose", type.description),
      alarm(type.problem),
      alarm(type.warning),
      h("div.card", summary(type)),
      found && proposals(found, () => (found = null)),
      causesCard("Recent errors", api, causes, { type: name }),
      samples.length > 0 && charts(samples),
      (type.detectors > 0 || runs.length > 0) && [
        runCard("Present run", ["waiting", "detecting", "executing"], "No run is under way.", cancelButton),
        runCard("Last good runs", ["completed"], "None yet."),
        runCard("Last failed runs", ["failed", "canceled"], "None."),
      ],
    ],
  };
}

const summary = (type) => facts([
  ["Workers", `${count(type.workers)} run it, ${count(type.detectors)} detect it`],
  ["Spawns", type.type_descriptor?.spawns?.map((name, at) => [at > 0 && ", ", typeLink(name)])],
  ["Next detection", when(type.next_detection) ?? h("span.muted", "none planned")],
  ["Last good run", when(type.last_good_run)],
  ...STATES.map((state) => [words(state), jobCount(type.jobs, [state], { type: type.name })]),
]);

const ended = (run) => run.completed + run.failed + run.canceled;

function runTable(runs, action) {
  function outcome(run) {
    if (run.state === "executing") return progressBar({ percent: (100 * ended(run)) / (run.jobs || 1), stage: `${count(ended(run))} of ${plural(run.jobs, "job")}` });
    if (run.error) return h("span.bad.whole-text", { title: plainText(run.error) }, gist(run.error));
    if (run.cut) return "Cut at its limit. Another run takes the rest.";
    return run.log && h("span", { title: run.log.join("\n") }, clip(run.log.join("; ")));
  }
  return table(runs, (run) => run.id, [
    ["Started", (run) => when(run.started_at)],
    ["State", (run) => badge(run.state)],
    ["Trigger", (run) => run.trigger.replace("_", "-"), "extra"],
    ["Took", (run) => run.started_at && span(secondsBetween(run.started_at, run.finished_at)), "number extra"],
    ["Proposed", (run) => count(run.proposed), "number extra"],
    ["Jobs", (run) => (run.jobs ? batchLink("run", run.id, count(run.jobs)) : "0"), "number"],
    ["Completed", (run) => count(run.completed), "number extra"],
    ["Detail", outcome, "wide below"],
    ...(action ? [[h("span.unseen", "Action"), action, "number"]] : []),
  ]);
}

function proposals({ run, proposals: all = [], execute }, close) {
  const shown = all.slice(0, SHOWN_PROPOSALS).map((proposal, at) => ({ ...proposal, at }));
  const outcome = `${count(run.proposed)} proposed, of which ${count(run.jobs)} ${execute ? "became jobs" : "would be new jobs. Nothing was run"}.`;
  return card("Proposals", [
    h("div.padded.stack", h("p", outcome, shown.length < run.jobs && ` The first ${shown.length} are shown.`, run.cut && " There is more to find."), (run.log ?? []).map((line) => h("p", line)), alarm(run.error)),
    shown.length > 0 && table(shown, (proposal) => proposal.at, [
      ["Summary or key", (proposal) => proposal.summary ?? proposal.dedupe_key, "name"],
      ["Tenant", (proposal) => proposal.tenant, "extra"],
      ["Priority", (proposal) => proposal.priority ?? 0, "number extra"],
      ["Payload", (proposal) => h("code", { title: clip(proposal.payload, 2000) }, clip(proposal.payload)), "wide below"],
    ]),
  ], h("button.quiet", { onclick: close }, "Close"));
}
