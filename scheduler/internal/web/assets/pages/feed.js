import { h } from "../dom.js";
import { clip, clock, count, exact } from "../format.js";
import { refresh } from "../live.js";
import { card, empty, jobLink, typeLink } from "../parts.js";
import { gist } from "../terminal.js";

const SHORT = 100;
const WHOLE = 4000;

const TONES = [[/failed|stale|disconnected/, "failed"], [/completed|finished|registered/, "completed"], [/canceled|skipped|requeued|draining/, "pending"], [/assigned|accepted|started/, "running"]];

// A Feed is the queue's latest events, newest first.
export class Feed {
  events = [];
  length = SHORT;
  // A paused feed can be read while the queue is busy.
  paused = false;

  async load(api) {
    if (this.paused && this.events.length) return;
    const grown = this.loaded !== this.length;
    const { items } = await api.get("/events", { cursor: grown ? "" : this.events[0]?.number, last: this.length, limit: this.length });
    this.events = [...items.reverse(), ...(grown ? [] : this.events)].slice(0, this.length);
    this.loaded = this.length;
  }

  resize() {
    Object.assign(this, { length: this.length === SHORT ? WHOLE : SHORT, paused: false });
    return refresh();
  }

  view() {
    const list = this.events.length === 0
      ? empty("Nothing has happened yet.")
      : h("ol.feed", { tabindex: 0, "aria-label": "Events, newest first" }, this.events.map(line));
    return card("Activity", list,
      h("button.quiet", { onclick: () => (this.paused = !this.paused) }, this.paused ? "Resume" : "Pause"),
      h("button.quiet", { onclick: () => this.resize() }, `Show the last ${count(this.length === SHORT ? WHOLE : SHORT)}`));
  }
}

// Formatting a time is slow, and an event's never changes.
const times = new WeakMap();

function line(event) {
  if (!times.has(event)) times.set(event, [exact(event.time), clock(event.time)]);
  const [title, time] = times.get(event);
  const about = [event.worker && `worker ${event.worker}`, event.actor !== "anonymous" && event.actor && `by ${event.actor}`, clip(gist(event.detail))];
  return h("li", { key: event.number },
    h("time", { title }, time),
    h("span.kind", { "data-state": TONES.find(([pattern]) => pattern.test(event.kind))?.[1] }, event.kind.replaceAll("_", " ")),
    h("span.about", event.type && [typeLink(event.type), " "], event.job && [jobLink(event.job), " "], h("span.muted", about.filter(Boolean).join(" · "))));
}
