// Buttons that change something, and how they ask first and report after.

import { ApiError } from "./api.js";
import { h, redraw } from "./dom.js";
import { count, plural } from "./format.js";
import { refresh } from "./live.js";
import { go, queue } from "./place.js";

const busy = new Set();
let notice = null;
let question = null;

export function tell(text, { bad = false } = {}) {
  const told = (notice = { text, bad });
  if (bad) return;
  setTimeout(() => {
    if (notice === told) notice = null;
    redraw();
  }, 6000);
}

export const describeError = (error) =>
  error instanceof ApiError ? error.message : "Muster could not be reached, so this may or may not have been done.";

export const inQueue = () => `in the queue ${queue()}`;

// outcome reports a change of many jobs, as a failure if some were left.
export function outcome(done, { changed, refused, refusals }) {
  if (!refused) return `${done} ${plural(changed, "job")} ${inQueue()}.`;
  throw new ApiError({ message: `${done} ${plural(changed, "job")}, and left ${count(refused)}. The first: ${refusals[0].error.message}` });
}

// button runs `run`, and shows what it returns. With `ask`, it puts that question first, or the one that that function gives.
export function button(label, run, { id = label, ask, kind, disabled, title } = {}) {
  async function onclick() {
    if (busy.has(id)) return;
    busy.add(id);
    redraw();
    try {
      const said = (!ask || (await confirmed(typeof ask === "function" ? await ask() : ask, label))) && (await run());
      if (said) tell(said);
    } catch (error) {
      tell(describeError(error), { bad: true });
    }
    busy.delete(id);
    refresh();
  }
  // A busy button is not disabled, since that would take the keyboard's focus from it.
  return h("button", { type: "button", class: kind, "aria-busy": busy.has(id) && "true", disabled, title, onclick }, label);
}

// removeButton shows what would go before it asks, and then leaves for another page.
export function removeButton(label, api, address, elsewhere) {
  async function remove() {
    const { summary, in_use } = await api.send("DELETE", address, { dry_run: true });
    const warning = in_use ? " It is in use: its live jobs will be stopped." : "";
    if (!(await confirmed(`Remove ${summary}?${warning} This cannot be undone.`, label))) return;
    const removed = await api.send("DELETE", address, { force: Boolean(in_use) });
    go(elsewhere);
    return `Removed ${removed.summary}.`;
  }
  return button(label, remove);
}

const confirmed = (text, label) => new Promise((answer) => {
  question = { text, label, answer };
  redraw();
});

function dialog({ text, label, answer }) {
  function onclose(event) {
    question = null;
    answer(event.target.returnValue === "yes");
  }
  return h("dialog", { onclose, "aria-label": label, drawn: (node) => node.open || node.returnValue || !question || node.showModal() },
    h("form", { method: "dialog" },
      h("p", text),
      h("div.actions", h("button", { value: "no" }, "Go back"), h("button.danger", { value: "yes" }, label))));
}

export const overlays = () => [
  h("div.toasts", { role: "status" }, notice && h("div.toast", { class: notice.bad && "bad" },
    h("span", notice.text),
    h("button.quiet", { "aria-label": "Dismiss", onclick: () => (notice = null) }, "×"))),
  question && dialog(question),
];
