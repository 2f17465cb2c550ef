import { button } from "../action.js";
import { path } from "../api.js";
import { h } from "../dom.js";
import { count, memory, words } from "../format.js";
import { badge, card, empty, facts, heading, jobLink, pager, progressBar, table, tags, typeLink, when } from "../parts.js";
import { href, query } from "../place.js";

const PAGE = 20;
const SHOWN_JOBS = 10;

export default function workersPage(api) {
  let page, lost;
  const drain = (worker) => button("Drain", () => api.post(path`/workers/${worker.id}/drain`).then(() => `${worker.id} is draining.`), {
    id: worker.id, disabled: worker.state === "draining", ask: `Have ${worker.id} finish its jobs, take no more, and exit?`,
  });
  const modes = (worker) => (worker.service_slots > 0 || worker.mode !== "both") && ["batch", "service", "both"].map((mode) =>
    button(words(mode), () => api.post(path`/workers/${worker.id}/mode`, { mode }).then(() => `${worker.id} is in the mode ${mode}. What it has goes on running.`), {
      id: `${worker.id} ${mode}`, kind: mode === worker.mode && "primary", title: `Mode: ${mode}`,
    }));
  const forget = ({ worker }) => button("Forget", () => api.post(path`/workers/${worker}/forget`).then(() => `${worker} is off the list.`), { id: worker });

  const lostTable = () => table(lost, ({ worker }) => worker, [
    ["Worker", ({ worker }) => h("a", { href: href("/jobs", { worker }), title: "The jobs that it had" }, worker), "name"],
    ["State", () => badge("lost")],
    ["Last seen", ({ since }) => when(since)],
    ["Host", ({ host }) => host, "wide below"],
    [h("span.unseen", "Action"), forget, "number"],
  ]);

  return {
    title: "Workers",
    async load(api) {
      const [listed, { problems = [] }] = await Promise.all([api.get("/workers", { cursor: query("cursor"), limit: PAGE }), api.get("")]);
      [page, lost] = [listed, problems.filter(({ kind }) => kind === "worker_lost")];
    },
    view: () => [
      heading("Workers"),
      lost.length > 0 && card("Lost workers", lostTable()),
      page.items.map((worker) => card(worker.id, [summary(worker), work(worker)], badge(worker.state), modes(worker), drain(worker))),
      page.items.length === 0 && h("div.card", empty("No worker serves this queue.", "Start one on any machine that can reach the admin:", "muster worker run --jobs jobs.yaml")),
      pager(page),
    ],
  };
}

function capability({ type, detect, execute, service, concurrency }) {
  const does = [execute && (service ? "serves" : "runs"), detect && "detects", concurrency && `${concurrency} at once`].filter(Boolean).join(", ");
  return h("span.tag", typeLink(type), ` ${does}`);
}

const gauge = (title, used = 0, all, write = count) => [title, all > 0 &&
  h("span.progress", h("progress", { max: all, value: used, "aria-label": `${title} in use` }), h("span", `${write(used)} of ${write(all)}`))];

const summary = (worker) => facts([
  ["Cannot reload", worker.reload_error && h("pre.bad", worker.reload_error)],
  ...(worker.troubles ?? []).map(({ type, cause }) => [`Cannot start ${type}`, cause]),
  gauge("Slots", worker.slots_used, worker.slots),
  gauge("Service slots", worker.service_slots_used, worker.service_slots),
  gauge("GPUs", worker.gpus_used, worker.gpus?.length),
  gauge("CPUs", worker.requested?.cpus, worker.capacity?.cpus),
  gauge("Memory", worker.requested?.memory, worker.capacity?.memory, memory),
  ...Object.entries(worker.capacity?.named ?? {}).map(([name, all]) => gauge(`Resource ${name}`, new Map(Object.entries(worker.requested?.named ?? {})).get(name), all)),
  ["Mode", worker.mode !== "both" && worker.mode],
  ["Reserved for", worker.reserved_for && jobLink(worker.reserved_for)],
  ["Detections", `${worker.detect_slots_used} of ${worker.detect_slots}`],
  ["Host", worker.host],
  ["Last seen", when(worker.last_seen)],
  ["Labels", worker.labels && tags(worker.labels)],
  ["Capabilities", worker.capabilities?.map(capability)],
]);

function work({ running = [], slots_used, service_slots_used }) {
  return running.length > 0 && [
    table(running.slice(0, SHOWN_JOBS), ({ job }) => job, [
      ["Running", ({ job }) => jobLink(job), "name"],
      ["Type", ({ type }) => typeLink(type)],
      ["Progress", ({ progress }) => progress && progressBar(progress), "wide below"],
    ]),
    running.length > SHOWN_JOBS && h("p.padded.muted", `These are the oldest ${SHOWN_JOBS} of ${count(slots_used + service_slots_used)}.`),
  ];
}
