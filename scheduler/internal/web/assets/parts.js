// The pieces that several pages share.

import { path } from "./api.js";
import { h } from "./dom.js";
import { count, exact, relative } from "./format.js";
import { href, hrefWith, query } from "./place.js";
import { plainText } from "./terminal.js";

export const STATES = ["pending", "assigned", "running", "completed", "failed", "canceled", "stale"];
export const LIVE = STATES.slice(0, 3);
export const FAILED = ["failed", "stale"];
export const RETRYABLE = STATES.slice(4);

// A skipped job is canceled, but counts as a success.
export const stateOf = (job) => (job.canceled_for === "skipped" ? "skipped" : job.state);
// A parent is pending too, but its program has run.
export const changeable = (job) => job.state === "pending" && !job.children;
// A blocked job comes back with the one that it needs.
export const retryable = (job) => RETRYABLE.includes(stateOf(job)) && !job.blocked;
// shownState has a service that keeps crashing as such, whether it is running or waits to.
export const shownState = (job) => (job.problem ? "crashing" : stateOf(job));
// given leaves out the parts of a filter that are empty.
export const given = (filter) => Object.fromEntries(Object.entries(filter).filter(([, value]) => value.length));
export const sumOf = (jobs, states) => states.reduce((sum, state) => sum + (jobs?.[state] ?? 0), 0);

export const badge = (state) => h("span.badge", { "data-state": state }, state.replace("_", " "));
export const when = (time) => time && h("time", { datetime: time, title: exact(time) }, relative(time));
export const jobLink = (id, text = id) => h("a.id", { href: href(path`/jobs/${id}`) }, text);
// Batches of different kinds can have one name, which by itself means the named one.
export const batchAddress = ({ kind, name }) => (kind === "named" ? name : `${kind}:${name}`);
export const batchLink = (kind, name, text) => h("a", { href: href(path`/batches/${batchAddress({ kind, name })}`), class: !text && "id" }, text ?? name);
export const typeLink = (name) => h("a", { href: href(path`/types/${name}`) }, name);
export const tags = (labels = {}) => Object.entries(labels).map(([name, value]) => h("span.tag", `${name}=${value}`));
export const tagLinks = (pairs) => Object.entries(pairs).map((pair) => h("a.tag", { href: href("/jobs", { tag: pair.join("=") }) }, pair.join("=")));
export const workersOf = (attempt) => attempt.members?.join(", ") ?? attempt.worker;
// A worker chose the endpoint, so only a web address becomes a link.
export const endpointLink = (endpoint) => endpoint && (/^https?:\/\//.test(endpoint) ? h("a", { href: endpoint, target: "_blank", rel: "noreferrer" }, endpoint) : h("code", endpoint));
export const alarm = (text) => text && h("p.alarm", { role: "alert" }, plainText(text));

export const heading = (title, ...actions) => h("div.heading", h("h1", title), h("div.actions", actions));

export const card = (title, body, ...actions) =>
  h("section.card", { key: title, "aria-label": title }, h("header", h("h2", title), h("div.actions", actions)), body);

export const empty = (what, advice, command) => h("div.empty", h("p", h("strong", what)), advice && h("p", advice), command && h("pre", command));

export const facts = (pairs) =>
  h("dl.facts", pairs.filter(([, value]) => value || value === 0).map(([name, value]) => h("div", { key: name }, h("dt", name), h("dd", value))));

// A column is [title, cell, classes]. A phone does without those of the class "extra".
export function table(items, key, columns) {
  const classOf = (column) => ({ class: column[2] });
  return h("div.scroller", h("table",
    h("thead", h("tr", columns.map((column) => h("th", { scope: "col", ...classOf(column) }, column[0])))),
    h("tbody", items.map((item) => h("tr", { key: key(item) }, columns.map((column) => h("td", classOf(column), column[1](item))))))));
}

// jobCount leads to the jobs that it counts.
export function jobCount(jobs, states, filter) {
  const n = sumOf(jobs, states);
  if (!n) return h("span.muted", "0");
  return h("a", { href: href("/jobs", { ...filter, state: states.join(",") }), class: states.includes("failed") && "bad" }, count(n));
}

export function progressBar({ percent = 0, stage, message }) {
  return h("span.progress",
    h("progress", { max: 100, value: percent, "aria-label": "Progress" }),
    h("span", `${Math.floor(percent)}% ${[stage, message].filter(Boolean).join(": ")}`));
}

export function pager({ next_cursor }, [first, next] = ["First page", "Next page"]) {
  return (query("cursor") || next_cursor) && h("nav.pager", { "aria-label": "Pages" },
    query("cursor") && h("a.button", { href: hrefWith({ cursor: "" }) }, first),
    next_cursor && h("a.button", { href: hrefWith({ cursor: next_cursor }), rel: "next" }, next));
}
