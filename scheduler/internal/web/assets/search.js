// The one search box. An id leads to its page, and other text to the jobs that have it.

import { describeError, tell } from "./action.js";
import { path, queueApi } from "./api.js";
import { h } from "./dom.js";
import { batchAddress } from "./parts.js";
import { go, href, queue } from "./place.js";

const unlessMissing = (asking) => asking.catch((error) => (["not_found", "invalid"].includes(error.code) ? null : Promise.reject(error)));

async function placeOf(text) {
  const api = queueApi(queue());
  // No id has a space, and an address would lose these two.
  if (!/\s|^\.\.?$/.test(text) && text.length <= 200) {
    if (await unlessMissing(api.get(path`/jobs/${text}`))) return href(path`/jobs/${text}`);
    const batch = await unlessMissing(api.get(path`/batches/${text}`));
    if (batch) return href(path`/batches/${batchAddress(batch)}`);
  }
  return href("/jobs", { text });
}

async function search(event) {
  event.preventDefault();
  const box = event.target.elements.search;
  try {
    if (box.value.trim()) go(await placeOf(box.value.trim()));
    box.value = "";
  } catch (error) {
    tell(describeError(error), { bad: true });
  }
}

export const searchBox = () => h("form.search", { role: "search", onsubmit: search },
  h("input", { type: "search", name: "search", placeholder: "Find an id or text", "aria-label": "Find a job, a batch or a pipeline by its id, or jobs by text", "aria-keyshortcuts": "/", autocapitalize: "off", autocomplete: "off" }));

addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.ctrlKey || event.metaKey || event.altKey || event.target.closest("input, textarea, select, dialog")) return;
  event.preventDefault();
  document.querySelector(".search input")?.focus();
});
