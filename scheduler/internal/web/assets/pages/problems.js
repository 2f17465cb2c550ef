// The list of what is wrong. The admin works it out, and the pages only show it.

import { path } from "../api.js";
import { h } from "../dom.js";
import { count } from "../format.js";
import { card, table, when } from "../parts.js";
import { href, hrefWith, query, queue } from "../place.js";
import { plainText } from "../terminal.js";

const SHOWN = 8;
const MILD = ["warning", "stalled", "tick_skipped"];

// placeOf is the page that says most about a problem's cause.
function placeOf({ kind, queue, type, schedule, job }) {
  if (kind === "jobs_failing") return href("/errors", { type, queue });
  if (job) return href(path`/jobs/${job}`, { queue });
  if (schedule) return href("/schedules", { show: schedule, queue });
  if (kind.startsWith("worker") || kind === "no_worker") return href("/workers", { queue });
  return type && href(path`/types/${type}`, { queue });
}

function message(problem) {
  const text = [problem.queue && problem.queue !== queue() && h("strong", `Queue ${problem.queue}: `), plainText(problem.message)];
  return placeOf(problem) ? h("a.cause", { href: placeOf(problem) }, text) : text;
}

export function problemsCard(problems = []) {
  // Those of the open queue come first.
  const elsewhere = (problem) => Number(Boolean(problem.queue) && problem.queue !== queue());
  const shown = problems.toSorted((a, b) => elsewhere(a) - elsewhere(b)).slice(0, query("problems") ? Infinity : SHOWN).map((problem, at) => ({ ...problem, at }));
  return problems.length > 0 && h("div.problems", card("What is wrong", table(shown, ({ at }) => at, [
    ["Kind", ({ kind }) => h("span.badge", { "data-state": MILD.includes(kind) ? "pending" : "failed" }, kind.replace("_", " ")), "name"],
    ["Problem", message, "wrapped below"],
    ["Since", ({ since }) => when(since), "number"],
  ]), shown.length < problems.length && h("a", { href: hrefWith({ problems: "all" }) }, `Show all ${count(problems.length)}`)));
}
