import { button, inQueue, tell } from "../action.js";
import { path } from "../api.js";
import { focusOnceDrawn, h } from "../dom.js";
import { EntryForm, WORK, knownTypes, priorityOf, refuse, workOf } from "../entryform.js";
import { exact, plural } from "../format.js";
import { refresh } from "../live.js";
import { alarm, badge, batchLink, card, empty, heading, jobLink, pager, table, typeLink, when } from "../parts.js";
import { hrefWith, query } from "../place.js";
import { describeWork, keptWork, ownerOf } from "./schedulework.js";

const FIELDS = [
  { name: "name", label: "Name", type: "string", help: "A schedule that has this name is replaced." },
  { name: "cron", label: "When", type: "string", help: "A cron expression, such as 0 3 * * *, @daily or @every 5m." },
  { name: "time_zone", label: "Time zone", type: "string", help: "Such as Europe/Berlin. The default is UTC." },
  ...WORK,
  { name: "overlap", label: "While the last job is live", type: "enum", options: ["skip", "allow"] },
  { name: "missed", label: "Jobs for missed ticks", type: "enum", options: ["one", "none"], help: "For ticks that passed while no admin was running." },
];

export default function schedulesPage(api) {
  let page, types, form, edited;

  async function save({ name, ...values }) {
    if (!name.trim()) throw refuse("name", "A schedule needs a name.");
    const work = edited.steps ? { priority: priorityOf(values.priority) } : workOf(values);
    const saved = await api.send("PUT", path`/schedules/${name.trim()}`, { ...keptWork(edited), ...values, ...work });
    form = null;
    tell(`Saved. The next tick is on ${exact(saved.next_tick)}.${saved.warning ? ` Warning: ${saved.warning}.` : ""}`);
    refresh();
  }

  function open(schedule) {
    edited = schedule;
    const fields = FIELDS.filter(({ name }) => !schedule.steps || !["type", "payload"].includes(name));
    form = new EntryForm(fields, save, { ...schedule, ...ownerOf(schedule) });
    focusOnceDrawn("#entry-name");
  }

  const order = ({ name }, label, verb, done, ask) => button(label, () => api.post(path`/schedules/${name}/${verb}`).then(done), { id: `${verb === "run"} ${name}`, ask });

  const actions = (schedule) => h("div.actions",
    order(schedule, "Run now", "run", ({ last_job }) => `Submitted ${last_job}.`, `Run the schedule ${schedule.name} ${inQueue()} now?`),
    schedule.paused ? order(schedule, "Resume", "resume", () => "Resumed.") : order(schedule, "Pause", "pause", () => "Paused. Its live jobs go on."),
    h("button", { onclick: () => open(schedule) }, "Edit"),
    button("Remove", () => api.send("DELETE", path`/schedules/${schedule.name}`).then(() => "Removed."), {
      id: schedule.name, ask: `Remove the schedule ${schedule.name}? The jobs that it has made stay.`,
    }));

  const editor = () => card("Schedule", form.view("Save", h("button", { type: "button", onclick: () => (form = null) }, "Close")),
    (edited.steps || edited.options) && h("span.muted", `Saving keeps its ${edited.steps ? "steps and " : ""}options.`));

  function details() {
    const schedule = page.items.find(({ name }) => name === query("show"));
    return schedule && card(`What ${schedule.name} submits`, describeWork(schedule), h("a", { href: hrefWith({ show: "" }) }, "Close"));
  }

  const lastJob = ({ last_job, steps }) => last_job && (steps ? batchLink("pipeline", last_job) : jobLink(last_job));

  const list = () => table(page.items, (schedule) => schedule.name, [
    ["Name", ({ name }) => h("a", { href: hrefWith({ show: name }), "aria-current": name === query("show") && "true" }, name), "name"],
    ["State", ({ state = "active" }) => badge(state)],
    ["Submits", ({ type, steps }) => (steps ? `a pipeline of ${plural(steps.length, "step")}` : typeLink(type)), "extra"],
    ["When", (schedule) => [h("code", schedule.cron), h("span.muted", ` ${schedule.time_zone ?? "UTC"}`)], "extra"],
    ["Next", (schedule) => when(schedule.next_tick)],
    ["Last success", (schedule) => when(schedule.last_success), "extra"],
    ["Last job", (schedule) => [h("div.line", lastJob(schedule)), schedule.problem && h("div.bad.whole-text", schedule.problem)], "wide below"],
    [h("span.unseen", "Actions"), actions, "number after"],
  ]);

  return {
    title: "Schedules",
    async load(api) {
      [page, { items: types }] = await Promise.all([api.get("/schedules", { cursor: query("cursor") }), api.types()]);
    },
    view: () => [
      heading("Schedules", h("button.primary", { onclick: () => open({ payload: "{}" }) }, "Add a schedule")),
      form && editor(),
      details(),
      page.items.map(({ name, warning }) => alarm(warning && `Schedule ${name}: ${warning}`)),
      h("div.card", page.items.length ? list() : empty("There is no schedule.", "Add one with the button above, or from a shell:", 'muster schedule add nightly TYPE --cron "0 3 * * *"')),
      pager(page),
      knownTypes(types),
    ],
  };
}
