// Keeps the present page up to date. It asks for the whole page each time, which
// costs the same whether the queue runs one job a second or fifty thousand.

import { ApiError } from "./api.js";
import { redraw } from "./dom.js";

const PAUSE = 1000;
const SLOW = 5000;

export const live = {
  // trouble is why what is shown may be out of date, and problem why nothing can be shown.
  trouble: "",
  problem: "",
  updatedAt: null,
  locked: false,
};

let load = async () => {};
let asking = new AbortController();
let timer;

export function follow(loader) {
  load = loader;
  Object.assign(live, { problem: "", updatedAt: null });
  refresh();
}

export async function refresh() {
  clearTimeout(timer);
  asking.abort();
  asking = new AbortController();
  const { signal } = asking;
  const began = Date.now();
  timer = setTimeout(() => report({ trouble: "Muster is not answering." }), SLOW);
  const outcome = await load(signal).then(() => ({ trouble: "", problem: "", updatedAt: new Date(), locked: false }), explain);
  if (signal.aborted) return;
  clearTimeout(timer);
  report(outcome);
  if (!document.hidden) timer = setTimeout(refresh, Math.min(Math.max(PAUSE, 3 * (Date.now() - began)), SLOW));
}

function explain(error) {
  if (!(error instanceof ApiError)) return { trouble: "The connection to Muster is lost." };
  if (error.code === "unavailable") return { trouble: `Muster cannot answer: ${error.message}.` };
  return { trouble: "", problem: error.message, locked: error.code === "unauthorized" };
}

function report(outcome) {
  Object.assign(live, outcome);
  redraw();
}

document.addEventListener("visibilitychange", () => document.hidden || refresh());
