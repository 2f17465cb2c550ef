import { button } from "../action.js";
import { path } from "../api.js";
import { h } from "../dom.js";
import { clip } from "../format.js";
import { LIVE, badge, empty, endpointLink, heading, jobLink, pager, table, typeLink, when, workersOf } from "../parts.js";
import { href, query } from "../place.js";

export default function servicesPage(api) {
  let page, types;
  const stop = (job) => button("Stop", () => api.post(path`/jobs/${job.id}/cancel`, { reason: "the service was stopped" }).then(() => "Stopped."), {
    id: job.id, ask: `Stop the service ${job.id}?`,
  });
  const placed = (job) => job.state !== "pending" && job.attempts.at(-1);
  const list = () => table(page.items, (job) => job.id, [
    ["Service", (job) => jobLink(job.id), "name"],
    ["Type", (job) => typeLink(job.type), "extra"],
    ["State", (job) => badge(job.state)],
    ["Tenant", (job) => job.tenant, "extra name"],
    ["Worker", (job) => placed(job) && workersOf(placed(job)), "extra name"],
    ["Started", (job) => when(placed(job).started_at), "extra"],
    ["Endpoint", (job) => endpointLink(job.endpoint) ?? clip(job.waiting_reason), "wide below"],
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
