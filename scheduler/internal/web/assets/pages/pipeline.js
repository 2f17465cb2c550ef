// A pipeline's steps, for its own page and for that of each step.

import { h } from "../dom.js";
import { foldSteps } from "../fold.js";
import { count, plural } from "../format.js";
import { GRAVEST_FIRST, graph } from "../graph.js";
import { badge, card, jobLink, stateOf, table, typeLink } from "../parts.js";
import { href, hrefWith, query } from "../place.js";
import { jobDetail } from "./jobrow.js";

const SHOWN_STEPS = 15;

// loadSteps takes one request for them all, and gives each after those that it needs.
export const loadSteps = async (api, id) => (await api.get("/jobs", { batch: `pipeline:${id}`, limit: 1000 })).items.reverse();

// blockerOf is a step that must be retried before this one can run, if there is one.
export function blockerOf(job, steps) {
  const byName = new Map(steps.map((step) => [step.step, step]));
  const broken = (step) => ["failed", "stale", "canceled"].includes(stateOf(step));
  const needOf = (step) => !step.when && !step.children && step.needs?.map((name) => byName.get(name)).find((need) => need && broken(need));
  let blocker = needOf(job);
  while (blocker && needOf(blocker)) blocker = needOf(blocker);
  return blocker;
}

export function stepCards(id, steps) {
  const box = foldSteps(steps).find((box) => box.steps.some((step) => step.step === query("like")));
  const rank = (step) => (step.blocked ? GRAVEST_FIRST.length : GRAVEST_FIRST.indexOf(stateOf(step)));
  const listed = box?.steps ?? steps;
  const shown = listed.length <= SHOWN_STEPS ? listed : listed.toSorted((a, b) => rank(a) - rank(b)).slice(0, query("all") ? Infinity : SHOWN_STEPS);
  return [
    card("Pipeline", graph(steps, query("like"))),
    card("Steps", table(shown, (step) => step.id, [
      ["Step", (step) => jobLink(step.id, step.step), "name"],
      ["Type", (step) => typeLink(step.type), "extra"],
      ["State", (step) => badge(stateOf(step))],
      ["Detail", jobDetail, "wide below"],
    ]),
    box && [h("span.muted", `${plural(listed.length, "step")} like ${box.name}`), h("a", { href: hrefWith({ like: "", all: "" }) }, "Any step")],
    shown.length < listed.length && [h("span.muted", "Failed and running ones come first."), h("a", { href: hrefWith({ all: "true" }) }, `Show all ${count(listed.length)}`)],
    h("a", { href: href("/jobs", { batch: `pipeline:${id}` }) }, "Filter")),
  ];
}
