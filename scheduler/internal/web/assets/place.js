// Where the page is: all of that is in the URL, so that it can be shared and gone back to.

import { withQuery } from "./api.js";

let moved = () => {};

export const query = (name) => new URLSearchParams(location.search).get(name) ?? "";
export const queries = (name) => new URLSearchParams(location.search).getAll(name).filter(Boolean);
export const queue = () => query("queue") || "default";

export function href(address, parameters = {}) {
  const wanted = parameters.queue ?? queue();
  return withQuery(`/plugin${address}`, { ...parameters, queue: wanted === "default" ? "" : wanted });
}

// hrefWith is the present page with some parameters changed.
export function hrefWith(changes) {
  const present = [...new URLSearchParams(location.search).keys()].map((name) => [name, queries(name)]);
  return withQuery(location.pathname, { ...Object.fromEntries(present), ...changes });
}

export function go(address, { replace = false } = {}) {
  history[replace ? "replaceState" : "pushState"](null, "", address);
  moved();
}

export function onMove(listener) {
  moved = listener;
  addEventListener("popstate", listener);
  addEventListener("click", (event) => {
    const link = event.target.closest("a[href^='/plugin']");
    if (!link || event.button || event.metaKey || event.ctrlKey || event.shiftKey || event.altKey) return;
    event.preventDefault();
    go(link.getAttribute("href"));
  });
}
