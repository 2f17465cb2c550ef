import { button, inQueue, outcome } from "../action.js";
import { h } from "../dom.js";
import { plural } from "../format.js";
import { mayChange, mayRetry } from "../login.js";
import {
  FAILED, LIVE, RETRYABLE, alarm, badge, card, changeable, empty, given, heading, jobLink, pager, retryable, shownState, sumOf, table, typeLink, when,
} from "../parts.js";
import { href, query } from "../place.js";
import { Counts } from "./counts.js";
import { FilterForm, asFault, describeFilter, filterInURL, filtersBy, stateChips } from "./jobfilter.js";
import { glimpse, jobDetail } from "./jobrow.js";

const PAGE = 50;
const CANCEL = { verb: "Cancel", route: "/cancel", from: LIVE, takes: (job) => LIVE.includes(job.state), done: "Canceled" };
const RETRY = { verb: "Retry", route: "/retry", from: RETRYABLE, takes: retryable, done: "Retried" };
const PRIORITIZE = { verb: "Set priority of", route: "/set", from: ["pending"], takes: changeable, done: "Changed" };

export default function jobsPage(api) {
  const selected = new Set();
  const form = new FilterForm();
  const counts = new Counts(api);
  let page, types;
  let priority = "";

  function changeButton({ verb, route, from, takes, done }, { set, unready, asking = verb } = {}) {
    async function change(selection) {
      const reply = await api.post(route, { ...selection, set });
      selected.clear();
      return outcome(done, reply);
    }
    if (selected.size) {
      const ids = page.items.filter((job) => selected.has(job.id) && takes(job)).map((job) => job.id).reverse();
      return button(`${verb} ${ids.length} selected`, () => change({ ids }), {
        id: verb, disabled: unready || !ids.length, ask: `${asking} ${plural(ids.length, "selected job")} ${inQueue()}?`,
      });
    }
    // The filter is that of the list on show, since the URL may be ahead of it, or move while the question is open.
    const { filter } = page;
    const state = from.filter((one) => !filter.state.length || filter.state.includes(one));
    const outdated = page.place !== location.search || Boolean(page.fault);
    async function ask() {
      const { jobs, skipped } = await api.get("/counts", { ...filter, state });
      return `${asking} ${plural(sumOf(jobs, state) - skipped, "job")} ${inQueue()}? That is every job${describeFilter(filter)} that is ${state.join(" or ")}, on all pages.`;
    }
    return button(`${verb} all matching`, () => change({ filter: { ...given(filter), state } }), {
      id: verb, disabled: unready || outdated || !state.some((one) => !counts.jobs || counts.jobs[one]), ask,
    });
  }

  const priorityChange = () => h("span.actions",
    h("input.tiny", { type: "text", name: "priority", placeholder: "Priority", "aria-label": "New priority", autocomplete: "off", value: priority, oninput: (event) => (priority = event.target.value) }),
    changeButton(PRIORITIZE, { set: { priority: Number(priority) }, unready: !/^-?\d{1,10}$/.test(priority.trim()), asking: `Give the priority ${Number(priority)} to` }));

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
      ["State", (job) => badge(shownState(job))],
      ["Tenant", (job) => job.tenant, "extra name"],
      byFailure(page.filter) ? ["Failed", (job) => when(job.finished_at), "extra"] : ["Submitted", (job) => when(job.submitted_at), "extra"],
      ["Detail", (job) => (FAILED.includes(job.state) ? [h("div.line", jobDetail(job)), h("div.line", glimpse(job))] : jobDetail(job)), "wide below"],
    ]);
  }

  return {
    title: "Jobs",
    async load(api) {
      // While some are selected, new jobs must not push them off the page.
      const held = selected.size > 0 && page.place === location.search;
      const [filter, place] = [filterInURL(), location.search];
      const listing = api.get("/jobs", { ...filter, by_failure: byFailure(filter) || null, cursor: query("cursor"), limit: PAGE }).catch(asFault);
      counts.follow(filter);
      const [fresh, { items }] = await Promise.all([listing, api.types()]);
      types = items;
      if (!held) selected.clear();
      const renew = (job) => fresh.items.find(({ id }) => id === job.id) ?? job;
      page = held ? { ...page, items: page.items.map(renew) } : { ...fresh, filter, place };
    },
    leave: () => counts.stop(),
    view: () => [
      heading("Jobs", h("a.button", { href: href("/errors", given({ ...filterInURL(), state: [], cause: "" })) }, "Group failures by cause"), h("a.button.primary", { href: href("/submit", { type: query("type") }) }, "Submit a job")),
      form.view(types, stateChips(counts.jobs)),
      card(byFailure(page.filter) ? "Last to fail first" : "Newest first", list(), selected.size > 0 && h("span.muted", "New jobs are held back while you select."),
        mayChange() && [priorityChange(), changeButton(CANCEL)], mayRetry() && changeButton(RETRY)),
      pager(page, ["Newest", "Older"]),
    ],
  };
}

const byFailure = ({ state }) => state.length > 0 && state.every((one) => FAILED.includes(one));

function nothing() {
  if (filtersBy().length || query("cursor")) return empty("No job matches.", h("a", { href: href("/jobs") }, "Show all jobs"));
  return empty("There is no job yet.", "Submit one with the button above, or from a shell:", "muster job submit TYPE key=value");
}
