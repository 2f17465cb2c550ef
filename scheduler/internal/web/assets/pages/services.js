import { button } from "../action.js";
import { path } from "../api.js";
import { h } from "../dom.js";
import { LIVE, badge, empty, endpointLink, heading, jobLink, pager, shownState, table, typeLink, when, workersOf } from "../parts.js";
import { href, query } from "../place.js";
import { plainText, terminal } from "../terminal.js";

function detail(job) {
  const crash = (job.problem || !job.endpoint) && job.attempts?.findLast((attempt) => attempt.finished_at)?.error;
  // The reason for a wait ends with the start of that same error.
  const reason = job.waiting_reason && plainText(job.waiting_reason).replace(/(, as attempt \d+ failed): .*/s, "$1");
  return [endpointLink(job.endpoint) ?? reason, crash && h("pre.bad", terminal(crash))];
}

export default function servicesPage(api) {
  let page, types;
  const stop = (job) => button("Stop", () => api.post(path`/jobs/${job.id}/cancel`, { reason: "the service was stopped" }).then(() => "Stopped."), {
    id: job.id, ask: `Stop the service ${job.id}?`,
  });
  const placed = (job) => job.state !== "pending" && job.attempts.at(-1);
  const list = () => table(page.items, (job) => job.id, [
    ["Service", (job) => jobLink(job.id), "name"],
    ["Type", (job) => typeLink(job.type), "extra"],
    ["State", (job) => badge(shownState(job))],
    ["Tenant", (job) => job.tenant, "extra name"],
    ["Worker", (job) => placed(job) && workersOf(placed(job)), "extra name"],
    ["Started", (job) => when(placed(job).started_at), "extra"],
    ["Endpoint, or why it has none", detail, "wrapped below"],
    [h("span.unseen", "Action"), stop, "number"],
  ]);
  const nothing = () => types.length
    ? empty("There is no service.", "Start one with a button above.")
    : empty("No worker offers a service.", "Start one with a type that has kind: service, or with one that is built in:", "muster worker run --template jupyterlab");
  return {
    title: "Services",
    async load(api) {
      const [listed, { items }] = await Promise.all([api.get("/jobs", { services: true, state: LIVE.join(","), cursor: query("cursor") }), api.types()]);
      [page, types] = [listed, items.filter((type) => type.service)];
    },
    view: () => [
      heading("Services", types.map(({ name }) => h("a.button", { key: name, href: href("/submit", { type: name }) }, `Start ${name}`))),
      h("div.card", page.items.length ? list() : nothing()),
      pager(page),
    ],
  };
}
