// Where the page is: all of that is in the URL, so that it can be shared and gone back to.

import { withQuery } from "./api.js";

let moved = () => {};

export const query = (name) => new URLSearchParams(location.search).get(name) ?? "";
export const queue = () => query("queue") || "default";

export function href(address, parameters = {}) {
  const wanted = parameters.queue ?? queue();
  return withQuery(`/plugin${address}`, { ...parameters, queue: wanted === "default" ? "" : wanted });
}

// hrefWith is the present page with some parameters changed.
export const hrefWith = (changes) => withQuery(location.pathname, { ...Object.fromEntries(new URLSearchParams(location.search)), ...changes });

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
