// The frame round every page, and which page a URL shows.
//
// A page is made by a function of the names in its path. It has a title, a `load`
// that fetches what it shows, and a `view`. It may have `leave` and `unsaved`.

import { overlays } from "./action.js";
import { fleetApi, queueApi } from "./api.js";
import { h, mount, redraw } from "./dom.js";
import { clock } from "./format.js";
import { follow, live, refresh } from "./live.js";
import { account, caller, identify, loginForm } from "./login.js";
import batchPage from "./pages/batch.js";
import batchesPage from "./pages/batches.js";
import causesPage from "./pages/causes.js";
import jobPage from "./pages/job.js";
import jobsPage from "./pages/jobs.js";
import overviewPage from "./pages/overview.js";
import schedulesPage from "./pages/schedules.js";
import servicesPage from "./pages/services.js";
import { queueSettingsPage, tenantSettingsPage, typeSettingsPage } from "./pages/settings.js";
import submitPage from "./pages/submit.js";
import typePage from "./pages/type.js";
import typesPage from "./pages/types.js";
import workersPage from "./pages/workers.js";
import { empty } from "./parts.js";
import { go, href, onMove, queue } from "./place.js";
import { searchBox } from "./search.js";

const TABS = [["", "Overview"], ["/jobs", "Jobs"], ["/errors", "Failures"], ["/batches", "Batches"], ["/services", "Services"], ["/types", "Job types"], ["/workers", "Workers"], ["/schedules", "Schedules"], ["/settings", "Settings"]];
const ROUTES = [
  [/^$/, "", overviewPage],
  [/^\/jobs$/, "/jobs", jobsPage],
  [/^\/submit$/, "/jobs", submitPage],
  [/^\/jobs\/([^/]+)$/, "/jobs", jobPage],
  [/^\/errors$/, "/errors", causesPage],
  [/^\/pipelines\/([^/]+)$/, "/batches", (api, id) => batchPage(api, `pipeline:${id}`)],
  [/^\/batches$/, "/batches", batchesPage],
  [/^\/batches\/([^/]+)$/, "/batches", batchPage],
  [/^\/services$/, "/services", servicesPage],
  [/^\/tenants\/([^/]+)$/, "/settings", tenantSettingsPage],
  [/^\/types$/, "/types", typesPage],
  [/^\/types\/([^/]+)$/, "/types", typePage],
  [/^\/workers$/, "/workers", workersPage],
  [/^\/schedules$/, "/schedules", schedulesPage],
  [/^\/settings$/, "/settings", queueSettingsPage],
  [/^\/settings\/([^/]+)$/, "/settings", typeSettingsPage],
  [/^/, null, () => ({ title: "Not found", load: async () => {}, view: () => empty("There is no such page.", "Choose one above.") })],
];
const THEMES = ["system", "light", "dark"];
const QUEUES_PAUSE = 10000;

// Pages with unsaved edits are kept, so that a look elsewhere loses nothing.
const setAside = new Map();
let present = { place: null };
let queues = [];
let theme = localStorage.getItem("theme") ?? THEMES[0];

function show() {
  const address = location.pathname.slice("/plugin".length).replace(/\/$/, "");
  const place = `${queue()} ${address}`;
  if (place === present.place) return refresh();
  present.page?.leave?.();
  if (present.page?.unsaved?.()) setAside.set(present.place, present.page);

  const [pattern, tab, make] = ROUTES.find(([pattern]) => pattern.test(address));
  const page = setAside.get(place) ?? make(queueApi(queue()), ...address.match(pattern).slice(1).map(decodeURIComponent));
  setAside.delete(place);
  if (present.page) document.querySelector("main").focus({ preventScroll: true });
  present = { place, tab, page };
  document.title = `${page.title} · Muster`;
  scrollTo(0, 0);
  follow(async (signal) => {
    await identify(fleetApi(signal));
    // A submitter has no overview, and may be bound to other queues.
    if (caller.role === "submitter" && tab === "") return go(href("/jobs", { queue: caller.queues?.[0] ?? queue() }), { replace: true });
    await page.load(queueApi(queue(), signal), fleetApi(signal));
  });
  redraw();
}

async function listQueues() {
  // The page's own requests say when the connection is lost.
  if (!document.hidden) queues = await fleetApi().get("/queues").then(({ items }) => items.map(({ name }) => name), () => queues);
  redraw();
  setTimeout(listQueues, QUEUES_PAUSE);
}

function setTheme(chosen) {
  theme = document.documentElement.dataset.theme = chosen;
  localStorage.setItem("theme", theme);
}

const tabs = () => (caller.role === "submitter" ? TABS.filter(([tab]) => ["/jobs", "/errors", "/batches", "/services"].includes(tab)) : TABS);

const masthead = () =>
  h("header.masthead",
    h("a.skip", { href: "#main" }, "Skip to the content"),
    h("a.brand", { href: href("") }, h("img", { src: "/plugin/assets/icon.svg", alt: "", width: 20, height: 20 }), "Muster"),
    h("nav", { "aria-label": "Sections" }, tabs().map(([tab, name]) => h("a", { href: href(tab), "aria-current": tab === present.tab && "page" }, name))),
    searchBox(),
    h("label.muted", "Queue ", h("select", { "aria-label": "Queue", value: queue(), oninput: (event) => go(href(present.tab ?? "", { queue: event.target.value })) },
      [...new Set([...queues, ...(caller.queues ?? []), queue()])].map((name) => h("option", { key: name, value: name }, name)))),
    h("label.muted", "Theme ", h("select", { "aria-label": "Theme", value: theme, oninput: (event) => setTheme(event.target.value) },
      THEMES.map((name) => h("option", { value: name }, name)))),
    account());

function content() {
  if (live.locked) return loginForm();
  if (live.problem) return empty("This cannot be shown.", live.problem);
  return live.updatedAt ? present.page.view() : h("p.muted", "Loading…");
}

const frame = () => [
  masthead(),
  h("div.offline", { role: "alert" }, live.trouble && `${live.trouble} ${live.updatedAt ? `This is how things stood at ${clock(live.updatedAt)}. ` : ""}Trying again…`),
  h("main", { id: "main", tabindex: -1 }, h("div.stack", { key: present.place }, content())),
  overlays(),
];

setTheme(theme);
onMove(show);
addEventListener("beforeunload", (event) => (setAside.size || present.page.unsaved?.()) && event.preventDefault());
show();
mount(document.getElementById("app"), frame);
listQueues();
