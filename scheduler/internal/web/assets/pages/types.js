import { button } from "../action.js";
import { path } from "../api.js";
import { h } from "../dom.js";
import { count } from "../format.js";
import { badge, empty, heading, jobCount, pager, table, typeLink, when } from "../parts.js";
import { href, query } from "../place.js";
import { plainText } from "../terminal.js";

export const typeState = (type) => badge(type.state ?? (type.paused ? "paused" : "active"));

export function pauseButton(api, type) {
  const [label, verb, done] = type.paused ? ["Resume", "resume", "is resumed"] : ["Pause", "pause", "is paused. Running jobs go on"];
  return button(label, () => api.post(path`/types/${type.name}/${verb}`).then(() => `${type.name} ${done}.`), { id: `pause ${type.name}` });
}

export default function typesPage(api) {
  let page;
  const jobs = (...states) => (type) => jobCount(type.jobs, states, { type: type.name });
  const list = () => table(page.items, (type) => type.name, [
    ["Type", (type) => typeLink(type.name), "name"],
    ["State", typeState],
    ["Workers", (type) => count(type.workers), "number extra"],
    ["Pending", jobs("pending"), "number extra"],
    ["Running", jobs("assigned", "running"), "number extra"],
    ["Failed", jobs("failed", "stale"), "number"],
    ["Next detection", (type) => when(type.next_detection), "extra"],
    ["About", (type) => (type.problem ? h("span.bad.whole-text", plainText(type.problem)) : type.description), "wide below"],
    [h("span.unseen", "Actions"), (type) => h("div.actions", pauseButton(api, type), h("a.button", { href: href(path`/settings/${type.name}`) }, "Settings")), "number extra"],
  ]);
  return {
    title: "Job types",
    async load(api) {
      page = await api.get("/types", { cursor: query("cursor") });
    },
    view: () => [
      heading("Job types"),
      h("div.card", page.items.length ? list() : empty("There is no job type yet.", "Workers bring their types with them. Start one:", "muster worker run --jobs jobs.yaml")),
      pager(page),
    ],
  };
}
