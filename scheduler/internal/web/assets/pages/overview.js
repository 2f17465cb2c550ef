import { button } from "../action.js";
import { fleetApi, path } from "../api.js";
import { charts } from "../chart.js";
import { h } from "../dom.js";
import { count, memory } from "../format.js";
import { alarm, badge, card, empty, jobCount, table } from "../parts.js";
import { href, queue } from "../place.js";
import { causesCard, loadCauses } from "./causes.js";
import { Feed } from "./feed.js";
import { problemsCard } from "./problems.js";

const COUNTS = [["Pending", "pending"], ["Running", "assigned", "running"], ["Completed", "completed"], ["Failed", "failed"], ["Canceled", "canceled"], ["Stale", "stale"]];

export default function overviewPage(api) {
  const feed = new Feed();
  let status, overview, causes;
  return {
    title: "Overview",
    async load(api, fleet) {
      // The status comes even while this queue has no owner, and then says so.
      const recent = Promise.all([api.get("/overview"), loadCauses(api), feed.load(api)]);
      recent.catch(() => {});
      status = await fleet.get("/status");
      const owned = status.queues.find(({ name }) => name === queue())?.owner;
      [overview, causes] = owned ? await recent : [{ samples: [], tenants: [] }, { items: [] }];
    },
    view: () => [
      h("h1.unseen", "Overview"),
      h("div.stack", problemsCard(status.problems), advice(status.queues.find(({ name }) => name === queue()))),
      card("Queues", queueTable(status.queues)),
      causesCard("Failures by cause", api, causes),
      charts(overview.samples),
      h("div.columns", feed.view(), h("div.stack", card("Tenants", tenantTable(overview)), card("Admins", adminTable(status.admins)))),
    ],
  };
}

function advice(info) {
  if (info && !info.owner) return alarm(`No admin answers for the queue ${info.name} at present. Start one, or wait for a takeover.`);
  const command = `muster worker run --jobs jobs.yaml${queue() === "default" ? "" : ` --queue ${queue()}`}`;
  return !info?.workers && h("div.card", empty("No worker serves this queue.", "Its jobs wait until you start one:", command));
}

const queueTable = (queues) => table(queues, (q) => q.name, [
  ["Queue", (q) => h("a", { href: href("", { queue: q.name }), "aria-current": q.name === queue() && "true" }, q.name)],
  ["Owner", (q) => q.owner ?? badge("none"), "extra"],
  ["Problems", (q) => (q.problem_count || !q.owner ? h("span.bad", count(q.problem_count || 1)) : h("span.muted", "0")), "number extra"],
  ["Workers", (q) => h("a", { href: href("/workers", { queue: q.name }) }, count(q.workers)), "number extra"],
  ...COUNTS.map(([title, ...states], at) => [title, (q) => jobCount(q.jobs, states, { queue: q.name }), at === 2 || at > 3 ? "number extra" : "number"]),
]);

function tenantTable({ tenants, total_weight, samples }) {
  if (tenants.length === 0) return empty("No tenant has live jobs.", "Submit with --tenant, and each gets a fair share of the slots.");
  const running = samples.at(-1).running || 1;
  const percent = (part) => `${Math.round(100 * part)}%`;
  const share = (t) => h("span.progress", { title: `The mark is its fair share, ${percent(t.weight / total_weight)}, by a weight of ${t.weight}.` },
    h("span.share", h("i", { style: { width: percent(t.running / running) } }), h("b", { style: { left: percent(t.weight / total_weight) } })),
    h("span", percent(t.running / running)));
  return table(tenants, (t) => t.name, [
    ["Tenant", (t) => h("a", { href: href("/jobs", { tenant: t.name }) }, t.name), "wide"],
    ["Share of slots", share],
    ["Weight", (t) => h("a", { href: href(path`/tenants/${t.name}`), title: "Its weight and quotas" }, t.weight), "number extra"],
    ...(tenants.some((t) => t.gpus) ? [["GPUs", (t) => [t.gpus, t.max_gpus].filter((n) => n !== undefined).join(" of "), "number extra"]] : []),
    ...(tenants.some((t) => t.requested?.cpus) ? [["CPUs", (t) => count(t.requested?.cpus), "number extra"]] : []),
    ...(tenants.some((t) => t.requested?.memory) ? [["Memory", (t) => memory(t.requested?.memory), "number extra"]] : []),
    ["Pending", (t) => count(t.pending), "number"],
  ]);
}

function adminTable(admins) {
  const order = (admin, verb) => async () => {
    await fleetApi().post(path`/admins/${admin.instance}/${verb}`);
  };
  const toggle = (admin) => admin.state === "stopped"
    ? button("Start", order(admin, "start"), { id: admin.instance })
    : button("Stop", order(admin, "stop"), { id: admin.instance, ask: `Have ${admin.name} hand its queues over? With no other admin, nothing is scheduled until it is started.` });
  return table(admins, (admin) => admin.instance, [
    ["Admin", (admin) => admin.name],
    ["State", (admin) => badge(admin.state)],
    ["Owns", (admin) => admin.queues?.join(", ") ?? h("span.muted", "no queue"), "wide"],
    [h("span.unseen", "Action"), toggle, "number"],
  ]);
}
