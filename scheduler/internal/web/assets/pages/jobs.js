import { button } from "../action.js";
import { ApiError } from "../api.js";
import { h } from "../dom.js";
import { knownTypes } from "../entryform.js";
import { clip, count, plural, span, secondsBetween } from "../format.js";
import { LIVE, RETRYABLE, STATES, badge, card, empty, endpointLink, heading, jobLink, pager, progressBar, table, typeLink, when } from "../parts.js";
import { go, href, hrefWith, query } from "../place.js";

const PAGE = 50;
const CHANGES = [{ verb: "Cancel", route: "/cancel", from: LIVE, done: "Canceled" }, { verb: "Retry", route: "/retry", from: RETRYABLE, done: "Retried" }];

const filter = () => ({ state: query("state"), type: query("type"), tenant: query("tenant") });
const chosenStates = () => query("state").split(",").filter(Boolean);

export default function jobsPage(api) {
  const selected = new Set();
  // typed has what is in a filter's box and not yet in the URL.
  const typed = new Map();
  let page, info, types;

  async function change({ route, done }, selection) {
    const { changed, refused, refusals } = await api.post(route, selection);
    selected.clear();
    if (!refused) return `${done} ${plural(changed, "job")}.`;
    throw new ApiError({ message: `${done} ${plural(changed, "job")}, and left ${count(refused)}. The first: ${refusals[0].error.message}` });
  }

  function changeButton(kind) {
    if (selected.size) {
      const ids = page.items.filter((job) => selected.has(job.id) && kind.from.includes(job.state)).map((job) => job.id).reverse();
      return button(`${kind.verb} ${ids.length} selected`, () => change(kind, { ids }), { id: kind.verb, disabled: !ids.length });
    }
    const state = kind.from.filter((one) => !query("state") || chosenStates().includes(one));
    const scope = [query("type") && ` of the type ${query("type")}`, query("tenant") && ` of the tenant ${query("tenant")}`].join("");
    return button(`${kind.verb} all matching`, () => change(kind, { filter: { ...filter(), state } }), {
      id: kind.verb, disabled: !state.some((one) => !info || counts()?.[one]), ask: `${kind.verb} every job${scope} that is ${state.join(" or ")}, on all pages?`,
    });
  }

  const counts = () => (query("type") ? types.find(({ name }) => name === query("type")) : info)?.jobs;

  function stateChip(state) {
    const on = chosenStates().includes(state);
    const next = STATES.filter((one) => chosenStates().includes(one) !== (one === state));
    return h("a.chip", { href: hrefWith({ state: next.join(","), cursor: "" }), "data-state": state, "aria-current": on && "true" },
      state, info && !query("tenant") && h("b", count(counts()?.[state])));
  }

  function filters() {
    function apply(event) {
      event.preventDefault();
      if (typed.size) go(hrefWith({ ...Object.fromEntries(typed), cursor: "" }));
      typed.clear();
    }
    const box = (name, label, list) => h("input", {
      type: "search", name, list, placeholder: label, "aria-label": label, value: typed.get(name) ?? query(name),
      oninput: (event) => typed.set(name, event.target.value), onchange: apply, onsearch: apply,
    });
    return h("form.filters", { onsubmit: apply }, h("div.actions", STATES.map(stateChip)),
      h("div.actions", box("type", "Type", "known-types"), box("tenant", "Tenant"), h("button", "Filter")), knownTypes(types));
  }

  function list() {
    const tick = (label, ids) => h("input", {
      type: "checkbox", "aria-label": label, checked: ids.every((id) => selected.has(id)),
      oninput: (event) => ids.forEach((id) => (event.target.checked ? selected.add(id) : selected.delete(id))),
    });
    if (page.items.length === 0) return nothing();
    return table(page.items, (job) => job.id, [
      [tick("Select this page", page.items.map((job) => job.id)), (job) => tick(`Select ${job.id}`, [job.id]), "tick"],
      ["Job", (job) => jobLink(job.id), "name"],
      ["Type", (job) => typeLink(job.type), "extra"],
      ["State", (job) => badge(job.state)],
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
      const listing = api.get("/jobs", { ...filter(), cursor: query("cursor"), limit: PAGE });
      const [fresh, queueInfo, { items }] = await Promise.all([listing, api.ifAllowed(""), api.types()]);
      [info, types] = [queueInfo, items];
      if (!held) selected.clear();
      const renew = (job) => fresh.items.find(({ id }) => id === job.id) ?? job;
      page = held ? { ...page, items: page.items.map(renew) } : { ...fresh, place: location.search };
    },
    view: () => [
      heading("Jobs", h("a.button.primary", { href: href("/submit", { type: query("type") }) }, "Submit a job")),
      filters(),
      card("Newest first", list(), selected.size > 0 && h("span.muted", "New jobs are held back while you select."), CHANGES.map(changeButton)),
      pager(page, ["Newest", "Older"]),
    ],
  };
}

function nothing() {
  if (Object.values(filter()).some(Boolean) || query("cursor")) return empty("No job matches.", h("a", { href: href("/jobs") }, "Show all jobs"));
  return empty("There is no job yet.", "Submit one with the button above, or from a shell:", "muster job submit TYPE key=value");
}

function detail(job) {
  if (job.endpoint) return endpointLink(job.endpoint);
  if (job.state === "running" && job.progress) return progressBar(job.progress);
  if (job.error) return h("span.bad", clip(job.error));
  const last = job.attempts?.at(-1);
  const took = last && `${job.finished_at ? "took" : "for"} ${span(secondsBetween(last.started_at, last.finished_at))}`;
  return job.waiting_reason ?? [took, " ", h("code.muted", clip(job.summary ?? job.payload))];
}
