import { path } from "./api.js";
import { h } from "./dom.js";
import { foldSteps } from "./fold.js";
import { clip, count } from "./format.js";
import { stateOf } from "./parts.js";
import { href } from "./place.js";

const BOX = { width: 176, height: 48 };
const GAP = { x: 44, y: 12 };
// A box of many steps has the colour of the first of these that any of them is in.
export const GRAVEST_FIRST = ["failed", "stale", "running", "assigned", "pending", "canceled", "completed", "skipped"];

const placeOf = ({ column, row }) => ({ x: 2 + column * (BOX.width + GAP.x), y: 2 + row * (BOX.height + GAP.y) });

function edge(from, to) {
  const [x1, y1, y2] = [from.x + BOX.width, from.y + BOX.height / 2, to.y + BOX.height / 2];
  return h("path", { d: `M${x1},${y1} C${x1 + GAP.x / 2},${y1} ${to.x - GAP.x / 2},${y2} ${to.x},${y2}` });
}

function stepBox({ steps: [step] }, { x, y }) {
  const state = stateOf(step);
  const label = [step.step, state, ...(step.needs ?? []).slice(0, 10).map((need) => `needs ${need}`)].join(", ");
  return [{ href: href(path`/jobs/${step.id}`), "data-state": state, "aria-label": label },
    h("text", { x: x + 10, y: y + 19 }, clip(step.step, 21)),
    h("text.state", { x: x + 10, y: y + 37 }, state)];
}

function foldedBox({ name, steps }, { x, y }) {
  const counts = GRAVEST_FIRST.map((state) => [state, steps.filter((step) => stateOf(step) === state).length]).filter(([, n]) => n);
  const summary = counts.map(([state, n]) => `${count(n)} ${state}`);
  let left = x + 10;
  function share([state, n]) {
    const width = 2 + ((BOX.width - 20 - 2 * counts.length) * n) / steps.length;
    return h("rect.part", { "data-state": state, x: (left += width) - width, y: y + 40, width, height: 3 });
  }
  const address = href(path`/batches/${`pipeline:${steps[0].pipeline}`}`, { like: steps[0].step });
  return [{ href: address, "data-state": counts[0][0], "aria-label": [name, ...summary].join(", ") },
    h("text", { x: x + 10, y: y + 18 }, `${clip(name, 14)} × ${count(steps.length)}`),
    h("text.state", { x: x + 10, y: y + 34 }, summary.slice(0, 2).join(", ").length > 26 ? summary[0] : summary.slice(0, 2).join(", ")),
    counts.map(share)];
}

const scrolled = new WeakSet();

// showMain brings the marked box, or else a failed one, into a narrow view. It does so once, and then leaves the scrolling to the reader.
function showMain(view) {
  const box = view.querySelector("[aria-current]") ?? view.querySelector('a[data-state="failed"], a[data-state="stale"]');
  if (box && !scrolled.has(view)) view.scrollLeft += Math.max(0, box.getBoundingClientRect().right + GAP.x - view.getBoundingClientRect().right);
  scrolled.add(view);
}

// graph marks the box that has a step, if its name is given.
export function graph(steps, present) {
  const boxes = foldSteps(steps);
  const size = (axis, extent) => Math.max(0, ...boxes.map((box) => placeOf(box)[axis])) + extent + 2;
  function draw(box) {
    const [attributes, ...content] = (box.steps.length === 1 ? stepBox : foldedBox)(box, placeOf(box));
    return h("a", { ...attributes, "aria-current": box.steps.some((step) => step.step === present) && "step" }, h("rect", { ...placeOf(box), ...BOX, rx: 6 }), content);
  }
  return h("div.scroller.padded", { drawn: showMain }, h("svg.graph", { width: size("x", BOX.width), height: size("y", BOX.height) },
    boxes.map((box) => box.needs.map((need) => edge(placeOf(need), placeOf(box)))),
    boxes.map(draw)));
}
