import { h } from "./dom.js";
import { brief, clock, span } from "./format.js";

const WIDTH = 600;
const HEIGHT = 100;
const LEAST_POINTS = 13;
const SAMPLE_SECONDS = 5;

// The start of the sample under the pointer, which all charts share.
let pointedAt = null;

function roundUp(n) {
  const step = 10 ** Math.floor(Math.log10(n));
  return [1, 2, 4, 6, 8, 10].find((times) => times * step >= n) * step;
}

// chart draws lines, each [name, state for its colour, value of a sample].
function chart(title, samples, format, lines) {
  const points = Math.max(samples.length, LEAST_POINTS);
  const x = (at) => ((points - samples.length + at) / (points - 1)) * WIDTH;
  const top = roundUp(Math.max(...lines.flatMap(([, , value]) => samples.map(value)), 0) || 1);
  const pointed = samples.findIndex((sample) => sample.start === pointedAt);
  const shown = samples.at(pointed);

  function onpointermove(event) {
    const box = event.currentTarget.getBoundingClientRect();
    pointedAt = samples[Math.round(((event.clientX - box.left) / box.width) * (points - 1)) - points + samples.length]?.start;
  }
  function line([, state, value], order) {
    const course = samples.map((sample, at) => `${x(at).toFixed(1)},${(HEIGHT * (1 - value(sample) / top)).toFixed(1)}`).join(" ");
    return h("g", { "data-state": state },
      order === 0 && h("polygon", { points: `${x(0)},${HEIGHT} ${course} ${WIDTH},${HEIGHT}` }),
      h("polyline", { points: course }));
  }
  return h("figure.card.chart",
    h("figcaption", h("h2", title), h("div.legend", lines.map(([name, state, value]) =>
      h("span", { "data-state": state }, `${name} `, h("b", shown ? format(value(shown)) : "–"))))),
    h("div.axis", format(top)),
    h("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", "aria-hidden": "true", onpointermove, onpointerleave: () => (pointedAt = null) },
      [0, HEIGHT / 2, HEIGHT].map((y) => h("line", { x1: 0, x2: WIDTH, y1: y, y2: y })),
      lines.map(line).reverse(),
      pointed >= 0 && h("line.pointer", { x1: x(pointed), x2: x(pointed), y1: 0, y2: HEIGHT })),
    h("div.axis", h("span", `${Math.round(((points - 1) * SAMPLE_SECONDS) / 60)} min ago`), h("span", pointed >= 0 ? clock(shown.start) : "now")));
}

// charts shows the recent past of a queue or a type.
export function charts(samples) {
  // The last sample is under way, and would make every rate seem to fall.
  const whole = samples.slice(0, -1);
  const rate = (name) => (sample) => sample[name] / SAMPLE_SECONDS;
  return h("div.charts",
    chart("Throughput", whole, (n) => `${brief(n)}/s`,
      [["completed", "completed", rate("completed")], ["submitted", "running", rate("submitted")], ["failed", "failed", rate("failed")]]),
    chart("Backlog", samples, brief, [["pending", "pending", (s) => s.pending], ["running", "running", (s) => s.running]]),
    chart("Waiting time", whole, span, [["mean at start", "running", (s) => s.mean_wait_seconds], ["longest", "pending", (s) => s.longest_wait_seconds]]));
}
