import { button, outcome } from "../action.js";
import { h } from "../dom.js";
import { clip, secondsBetween, span } from "../format.js";
import { mayChange, mayRetry } from "../login.js";
import {
  LIVE, RETRYABLE, alarm, badge, card, changeable, empty, endpointLink, heading, jobLink, pager, progressBar, retryable, stateOf, table, typeLink, when,
} from "../parts.js";
import { href, query } from "../place.js";
import { FilterForm, describeFilter, filterInURL, filtersBy } from "./jobfilter.js";

const PAGE = 50;
const CANCEL = { verb: "Cancel", route: "/cancel", from: LIVE, takes: (job) => LIVE.includes(job.state), done: "Canceled" };
const RETRY = { verb: "Retry", route: "/retry", from: RETRYABLE, takes: retryable, done: "Retried" };
const PRIORITIZE = { verb: "Set priority of", route: "/set", from: ["pending"], takes: changeable, done: "Changed" };

export default function jobsPage(api) {
  const selected = new Set();
  const form = new FilterForm();
  let page, info, types;
  let priority = "";

  function changeButton({ verb, route, from, takes, done }, { set, unready, asking = verb } = {}) {
    async function change(selection) {
      const reply = await api.post(route, { ...selection, set });
      selected.clear();
      return outcome(done, reply);
    }
    if (selected.size) {
      const ids = page.items.filter((job) => selected.has(job.id) && takes(job)).map((job) => job.id).reverse();
      return button(`${verb} ${ids.length} selected`, () => change({ ids }), { id: verb, disabled: unready || !ids.length });
    }
    // The filter is that of the list on show, since the URL may be ahead of it, or move while the question is open.
    const { filter } = page;
    const state = from.filter((one) => !filter.state.length || filter.state.includes(one));
    const outdated = page.place !== location.search || Boolean(page.fault);
    const given = Object.fromEntries(Object.entries(filter).filter(([, value]) => value.length));
    return button(`${verb} all matching`, () => change({ filter: { ...given, state } }), {
      id: verb, disabled: unready || outdated || !state.some((one) => !info || counts()?.[one]),
      ask: `${asking} every job${describeFilter(filter)} that is ${state.join(" or ")}, on all pages?`,
    });
  }

  const priorityChange = () => h("span.actions",
    h("input.tiny", { type: "text", name: "priority", placeholder: "Priority", "aria-label": "New priority", autocomplete: "off", value: priority, oninput: (event) => (priority = event.target.value) }),
    changeButton(PRIORITIZE, { set: { priority: Number(priority) }, unready: !/^-?\d{1,10}$/.test(priority.trim()), asking: `Give the priority ${Number(priority)} to` }));

  const counts = () => (query("type") ? types.find(({ name }) => name === query("type")) : info)?.jobs;
  const countsFit = () => info && filtersBy().every((name) => ["state", "type"].includes(name));

  function list() {
    const tick = (label, ids) => h("input", {
      type: "checkbox", "aria-label": label, checked: ids.every((id) => selected.has(id)),
      oninput: (event) => ids.forEach((id) => (event.target.checked ? selected.add(id) : selected.delete(id))),
    });
    if (page.fault) return h("div.padded", alarm(page.fault));
    if (page.items.length === 0) return nothing();
    return table(page.items, (job) => job.id, [
      [tick("Select this page", page.items.map((job) => job.id)), (job) => tick(`Select ${job.id}`, [job.id]), "tick"],
      ["Job", (job) => jobLink(job.id), "name"],
      ["Type", (job) => typeLink(job.type), "extra"],
      ["State", (job) => badge(stateOf(job))],
      ["Tenant", (job) => job.tenant, "extra name"],
      ["Submitted", (job) => when(job.submitted_at), "extra"],
      ["Detail", detail, "wide below"],
    ]);
  }

  return {
    title: "Jobs",
    async load(api) {
      // While some are selected, new jobs must not push them off the page.
      const held = selected.size > 0 && page.place === location.search;
      const [filter, place] = [filterInURL(), location.search];
      const listing = api.get("/jobs", { ...filter, cursor: query("cursor"), limit: PAGE }).catch(asFault);
      const [fresh, queueInfo, { items }] = await Promise.all([listing, api.ifAllowed(""), api.types()]);
      [info, types] = [queueInfo, items];
      if (!held) selected.clear();
      const renew = (job) => fresh.items.find(({ id }) => id === job.id) ?? job;
      page = held ? { ...page, items: page.items.map(renew) } : { ...fresh, filter, place };
    },
    view: () => [
      heading("Jobs", h("a.button.primary", { href: href("/submit", { type: query("type") }) }, "Submit a job")),
      form.view(types, countsFit() && (counts() ?? {})),
      card("Newest first", list(), selected.size > 0 && h("span.muted", "New jobs are held back while you select."),
        mayChange() && [priorityChange(), changeButton(CANCEL)], mayRetry() && changeButton(RETRY)),
      pager(page, ["Newest", "Older"]),
    ],
  };
}

// asFault keeps the filters on the page, so that a mistyped one can be mended.
const asFault = (error) => (["invalid", "not_found"].includes(error.code) ? { items: [], fault: error.message } : Promise.reject(error));

function nothing() {
  if (filtersBy().length || query("cursor")) return empty("No job matches.", h("a", { href: href("/jobs") }, "Show all jobs"));
  return empty("There is no job yet.", "Submit one with the button above, or from a shell:", "muster job submit TYPE key=value");
}

function detail(job) {
  if (job.endpoint) return endpointLink(job.endpoint);
  if (job.state === "running" && job.progress) return progressBar(job.progress);
  if (job.error) return h("span", { class: stateOf(job) === "skipped" ? "muted" : "bad" }, clip(job.error));
  const last = job.attempts?.at(-1);
  const took = last && `${job.finished_at ? "took" : "for"} ${span(secondsBetween(last.started_at, last.finished_at))}`;
  return job.waiting_reason ?? [took, " ", h("code.muted", clip(job.summary ?? job.payload))];
}
