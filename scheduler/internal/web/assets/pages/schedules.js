import { button, tell } from "../action.js";
import { path } from "../api.js";
import { h } from "../dom.js";
import { EntryForm, WORK, knownTypes, refuse, workOf } from "../entryform.js";
import { exact } from "../format.js";
import { refresh } from "../live.js";
import { alarm, card, empty, heading, jobLink, pager, table, typeLink, when } from "../parts.js";
import { query } from "../place.js";

const FIELDS = [
  { name: "name", label: "Name", type: "string", help: "A schedule that has this name is replaced." },
  { name: "cron", label: "When", type: "string", help: "A cron expression, such as 0 3 * * *, @daily or @every 5m." },
  { name: "time_zone", label: "Time zone", type: "string", help: "Such as Europe/Berlin. The default is UTC." },
  ...WORK,
  { name: "overlap", label: "While the last job is live", type: "enum", options: ["skip", "allow"] },
  { name: "missed", label: "Jobs for missed ticks", type: "enum", options: ["one", "none"], help: "For ticks that passed while no admin was running." },
];

export default function schedulesPage(api) {
  let page, types, form;

  async function save({ name, ...values }) {
    if (!name.trim()) throw refuse("name", "A schedule needs a name.");
    const saved = await api.send("PUT", path`/schedules/${name.trim()}`, { ...values, ...workOf(values) });
    form = null;
    tell(`Saved. The next tick is on ${exact(saved.next_tick)}.${saved.warning ? ` Warning: ${saved.warning}.` : ""}`);
    refresh();
  }

  function open(schedule) {
    form = new EntryForm(FIELDS, save, schedule);
    setTimeout(() => document.getElementById("entry-name").focus());
  }

  const actions = (schedule) => h("div.actions",
    h("button", { onclick: () => open(schedule) }, "Edit"),
    button("Remove", () => api.send("DELETE", path`/schedules/${schedule.name}`).then(() => "Removed."), {
      id: schedule.name, ask: `Remove the schedule ${schedule.name}? The jobs that it has made stay.`,
    }));

  const list = () => table(page.items, (schedule) => schedule.name, [
    ["Name", (schedule) => schedule.name, "name"],
    ["Type", (schedule) => typeLink(schedule.type), "extra"],
    ["When", (schedule) => [h("code", schedule.cron), h("span.muted", ` ${schedule.time_zone ?? "UTC"}`)], "extra"],
    ["Next", (schedule) => when(schedule.next_tick)],
    ["Last", (schedule) => when(schedule.last_tick), "extra"],
    ["Last job", (schedule) => (schedule.last_error ? `Skipped: ${schedule.last_error}` : schedule.last_job && jobLink(schedule.last_job)), "wide below"],
    [h("span.unseen", "Actions"), actions, "number"],
  ]);

  return {
    title: "Schedules",
    async load(api) {
      [page, { items: types }] = await Promise.all([api.get("/schedules", { cursor: query("cursor") }), api.types()]);
    },
    view: () => [
      heading("Schedules", h("button.primary", { onclick: () => open({ payload: "{}" }) }, "Add a schedule")),
      form && card("Schedule", form.view("Save", h("button", { type: "button", onclick: () => (form = null) }, "Close"))),
      page.items.map(({ name, warning }) => alarm(warning && `Schedule ${name}: ${warning}`)),
      h("div.card", page.items.length ? list() : empty("There is no schedule.", "Add one with the button above, or from a shell:", 'muster schedule add nightly TYPE --cron "0 3 * * *"')),
      pager(page),
      knownTypes(types),
    ],
  };
}
