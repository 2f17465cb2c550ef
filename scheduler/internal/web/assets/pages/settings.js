import { removeButton } from "../action.js";
import { path } from "../api.js";
import { h } from "../dom.js";
import { memory } from "../format.js";
import { alarm, facts, heading, tags, typeLink } from "../parts.js";
import { go, href, queue } from "../place.js";
import { SettingsForm } from "../settingsform.js";

const CONTEXT = "context.";

// On a phone the links are in one row, which may be wider than the screen.
function revealPresent(nav) {
  const link = nav.querySelector("[aria-current]");
  if (link) nav.scrollLeft += link.getBoundingClientRect().left - nav.getBoundingClientRect().left - (nav.clientWidth - link.clientWidth) / 2;
}

function openTenant(event) {
  event.preventDefault();
  go(href(path`/tenants/${event.target.elements.tenant.value}`));
}

function layout([title, ...actions], types, present, ...content) {
  const link = (address, name, current) => h("a", { key: address, href: href(address), "aria-current": current && "page" }, name);
  return h("div.settings",
    h("nav", { "aria-label": "Settings", drawn: revealPresent },
      link("/settings", `Queue ${queue()}`, !present),
      h("h2.muted", types.length ? "Job types" : "Job types show here once a worker brings them."),
      types.map(({ name }) => link(path`/settings/${name}`, name, name === present)),
      h("h2.muted", "Tenants"),
      h("form", { onsubmit: openTenant }, h("input", { name: "tenant", placeholder: "Name, then Enter", "aria-label": "Open a tenant's settings", required: true }))),
    h("div.stack", heading(title, actions), content));
}

export function typeSettingsPage(api, name) {
  const address = path`/types/${name}`;
  const form = new SettingsForm((body) => api.send("PATCH", address, body));
  let type, types, policy;
  return {
    title: `Settings of ${name}`,
    async load(api, fleet) {
      policy ??= await fleet.get("/forms/policy");
      [type, { items: types }] = await Promise.all([api.get(address), api.types()]);
      form.update(type, [
        { title: "Admin config", prefix: "config.", form: type.type_descriptor?.admin_form },
        { title: "Worker config", prefix: "config.", form: type.type_descriptor?.worker_form },
        { title: "Policy", prefix: "", form: policy },
      ]);
    },
    unsaved: () => form.drafts.size > 0,
    view: () => layout([["Settings of ", typeLink(name)]], types, name, alarm(type.problem), alarm(type.warning), form.view()),
  };
}

const holdings = ({ pending, running, gpus, services, backlog_bytes, requested = {} }) => facts([
  ["Pending", pending],
  ["Running", running],
  ["Backlog", memory(backlog_bytes)],
  ["GPUs", gpus],
  ["CPUs", requested.cpus ?? 0],
  ["Memory", memory(requested.memory)],
  ["Resources", requested.named && tags(requested.named)],
  ["Services", services],
]);

export function tenantSettingsPage(api, name) {
  const address = path`/tenants/${name}`;
  const form = new SettingsForm((body) => api.send("PATCH", address, body));
  let tenant, types, table;
  return {
    title: `Settings of ${name}`,
    async load(api, fleet) {
      table ??= await fleet.get("/forms/tenant");
      [tenant, { items: types }] = await Promise.all([api.get(address), api.types()]);
      form.update(tenant, [{ title: "Tenant", prefix: "", form: table }]);
    },
    unsaved: () => form.drafts.size > 0,
    view: () => layout([`Settings of the tenant ${name}`, removeButton("Remove tenant", api, address, href("/settings"))], types, address,
      h("div.card", holdings(tenant)), form.view()),
  };
}

export function queueSettingsPage(api) {
  const form = new SettingsForm((body) => api.send("PATCH", "", body));
  const added = new Set();
  let info, types, table;
  let newName = "";

  function update() {
    const saved = info.settings.filter(({ key }) => key.startsWith(CONTEXT)).map(({ key }) => key.slice(CONTEXT.length));
    const fields = [...new Set([...saved, ...added])].map((name) => ({ name, label: name, type: "string" }));
    form.update(info, [{ title: "Queue", prefix: "", form: table }, { title: "Shared context", prefix: CONTEXT, form: { sections: [{ fields }] }, footer }]);
  }

  function add(event) {
    event.preventDefault();
    if (newName.trim()) added.add(newName.trim());
    newName = "";
    update();
  }

  const remove = () => queue() !== "default" && removeButton("Remove queue", api, "", href("", { queue: "default" }));

  const footer = () => h("div.padded.stack",
    h("p.help", "Text that every job and detection of this queue gets, such as a cluster's address. Reset removes a value."),
    h("div.actions",
      h("input", { "aria-label": "Name of a new value", placeholder: "Name", value: newName, oninput: (event) => (newName = event.target.value), onkeydown: (event) => event.key === "Enter" && add(event) }),
      h("button", { type: "button", onclick: add }, "Add")));

  return {
    title: "Settings",
    async load(api, fleet) {
      table ??= await fleet.get("/forms/queue");
      [info, { items: types }] = await Promise.all([api.get(""), api.types()]);
      update();
    },
    unsaved: () => form.drafts.size > 0,
    view: () => layout([`Settings of the queue ${queue()}`, remove()], types, null, form.view()),
  };
}
