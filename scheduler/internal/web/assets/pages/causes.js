// Failures by cause, as the overview, a type, a batch and the page of failures show them.

import { button, inQueue, outcome } from "../action.js";
import { path } from "../api.js";
import { h } from "../dom.js";
import { clip, count, plural } from "../format.js";
import { mayRetry } from "../login.js";
import { FAILED, card, empty, given, heading, sumOf, table, typeLink, when } from "../parts.js";
import { href } from "../place.js";
import { plainText } from "../terminal.js";
import { FilterForm, asFault, describeFilter, filterInURL } from "./jobfilter.js";

const ON_A_CARD = 8;
const ON_THE_PAGE = 100;

export const loadCauses = (api, filter = {}) => api.get("/errors", { ...filter, limit: ON_A_CARD });

export async function loadRecentCauses(api, filter) {
  const list = await api.get("/errors", { ...filter, limit: ON_THE_PAGE });
  return { ...list, items: list.items.toSorted((a, b) => new Date(b.last_seen) - new Date(a.last_seen)).slice(0, ON_A_CARD) };
}

function causeTable(api, causes, filter) {
  const of = ({ cause }) => ({ ...given(filter), cause });
  const jobs = (cause) => href("/jobs", { ...of(cause), state: FAILED.join(",") });
  async function ask(cause) {
    const n = sumOf((await api.get("/counts", of(cause))).jobs, FAILED);
    return `Retry ${plural(n, "job")} of ${cause.type}${describeFilter(filter)} ${inQueue()} that failed with “${clip(cause.error, 200)}”?`;
  }
  const retry = (cause) => button(`Retry ${count(cause.jobs)}`, async () => outcome("Retried", await api.post("/retry", { filter: { ...of(cause), state: FAILED } })), {
    id: cause.cause, ask: () => ask(cause),
  });
  return table(causes, ({ cause }) => cause, [
    ["Jobs", (cause) => h("a.bad", { href: jobs(cause) }, count(cause.jobs)), "number"],
    ["Type", (cause) => typeLink(cause.type), "name"],
    ["Error", (cause) => h("a.cause", { href: jobs(cause), title: plainText(cause.last_error) }, h("code", cause.error)), "wrapped below"],
    ["First seen", (cause) => when(cause.first_seen), "extra"],
    ["Last seen", (cause) => h("a", { href: href(path`/jobs/${cause.last_job}`) }, when(cause.last_seen))],
    ...(mayRetry() ? [[h("span.unseen", "Action"), retry, "number"]] : []),
  ]);
}

const legend = ({ items }) => items.some(({ varies }) => varies) && h("span.muted", "A * stands for a word that may differ.");

export const causesCard = (title, api, list, filter = {}) => list.items.length > 0 &&
  card(title, causeTable(api, list.items, filter), legend(list),
    h("a", { href: href("/errors", filter) }, list.causes > list.items.length ? `All ${count(list.causes)} causes` : "Filter"));

export default function causesPage(api) {
  const form = new FilterForm();
  let list, filter, types;

  function body() {
    if (list.fault) return h("div.padded", h("p.alarm", { role: "alert" }, list.fault));
    if (list.items.length) return causeTable(api, list.items, filter);
    return empty(Object.keys(filter).length ? "No failed job matches." : "No job has failed.", "Failed and stale jobs show here for as long as they are kept.");
  }

  return {
    title: "Failures",
    async load(api) {
      const wanted = given({ ...filterInURL(), state: [] });
      [list, { items: types }] = await Promise.all([api.get("/errors", { ...wanted, limit: ON_THE_PAGE }).catch(asFault), api.types()]);
      filter = wanted;
    },
    view: () => [
      heading("Failures"),
      form.view(types, h("p.muted", list.jobs > 0 && `${plural(list.jobs, "failed or stale job")}, with ${plural(list.causes, "cause")}.`)),
      card("By cause, the commonest first", body(), legend(list), list.causes > list.items.length && h("span.muted", `These are the commonest ${list.items.length}.`)),
    ],
  };
}
