import { path } from "./api.js";
import { h } from "./dom.js";
import { clip } from "./format.js";
import { stateOf } from "./parts.js";
import { href } from "./place.js";

const BOX = { width: 156, height: 44 };
const GAP = { x: 48, y: 12 };

// layOut puts a step one column past the last that it needs. Steps come after their needs.
function layOut(steps) {
  const places = new Map();
  const heights = [];
  for (const step of steps) {
    const column = Math.max(-1, ...(step.needs ?? []).map((need) => places.get(need).column)) + 1;
    const row = heights[column] ?? 0;
    heights[column] = row + 1;
    places.set(step.step, { column, x: 2 + column * (BOX.width + GAP.x), y: 2 + row * (BOX.height + GAP.y) });
  }
  return { places, width: heights.length * (BOX.width + GAP.x) - GAP.x + 4, height: Math.max(...heights) * (BOX.height + GAP.y) - GAP.y + 4 };
}

function edge(from, to) {
  const [x1, y1, y2] = [from.x + BOX.width, from.y + BOX.height / 2, to.y + BOX.height / 2];
  return h("path", { d: `M${x1},${y1} C${x1 + GAP.x / 2},${y1} ${to.x - GAP.x / 2},${y2} ${to.x},${y2}` });
}

export function graph(steps, presentID) {
  const { places, width, height } = layOut(steps);
  function box(step) {
    const { x, y } = places.get(step.step);
    const state = stateOf(step);
    const label = [step.step, state, ...(step.needs ?? []).map((need) => `needs ${need}`)].join(", ");
    return h("a", { href: href(path`/jobs/${step.id}`), "data-state": state, "aria-label": label, "aria-current": step.id === presentID && "step" },
      h("rect", { x, y, ...BOX, rx: 6 }),
      h("text", { x: x + 10, y: y + 18 }, clip(step.step, 18)),
      h("text.state", { x: x + 10, y: y + 35 }, state));
  }
  return h("div.scroller.padded", h("svg.graph", { width, height },
    steps.map((step) => (step.needs ?? []).map((need) => edge(places.get(need), places.get(step.step)))),
    steps.map(box)));
}
