// The filters of the list of jobs. Each has the same name in the URL as in the API.

import { h } from "../dom.js";
import { knownTypes } from "../entryform.js";
import { count } from "../format.js";
import { STATES } from "../parts.js";
import { go, hrefWith, queries, query } from "../place.js";

const MAIN = [
  { name: "text", label: "Text", phrase: "with the text" },
  { name: "type", label: "Type", phrase: "of the type", list: "known-types" },
  { name: "tenant", label: "Tenant", phrase: "of the tenant" },
];
const FINER = [
  { name: "batch", label: "Batch", phrase: "in the batch", hint: "A name or an id" },
  { name: "tag", label: "Tag", phrase: "with the tag", hint: "NAME=VALUE", repeats: true },
  { name: "where", label: "Where", phrase: "where", hint: "payload.lr=0.01", repeats: true },
  { name: "error", label: "Error", phrase: "whose error has", hint: "Text in it" },
  { name: "cause", label: "Cause", phrase: "with the cause", hint: "Its id" },
  { name: "worker", label: "Worker", phrase: "tried on the worker", hint: "Its id" },
  { name: "since", label: "Submitted since", phrase: "submitted since", hint: "2h, or UTC time" },
  { name: "until", label: "Submitted before", phrase: "submitted before", hint: "2h, or UTC time" },
];
const BOXES = [...MAIN, ...FINER];

export const filterInURL = () => ({
  state: query("state").split(",").filter(Boolean),
  ...Object.fromEntries(BOXES.map(({ name, repeats }) => [name, repeats ? queries(name) : query(name)])),
});

// filtersBy names the filters that are in use.
export const filtersBy = () => Object.entries(filterInURL()).filter(([, value]) => value.length).map(([name]) => name);

// describeFilter leaves out the states.
export const describeFilter = (filter) =>
  BOXES.flatMap(({ name, phrase }) => [filter[name]].flat().filter(Boolean).map((value) => ` ${phrase} ${value}`)).join(",");

// asFault keeps the filters on the page, so that a mistyped one can be mended.
export const asFault = (error) => (["invalid", "not_found"].includes(error.code) ? { items: [], fault: error.message } : Promise.reject(error));

// stateChips takes null while the counts are not known.
export const stateChips = (counts) => h("div.actions", STATES.map((state) => stateChip(state, counts)));

function stateChip(state, counts) {
  const chosen = filterInURL().state;
  const next = STATES.filter((one) => chosen.includes(one) !== (one === state));
  return h("a.chip", { href: hrefWith({ state: next.join(","), cursor: "" }), "data-state": state, "aria-current": chosen.includes(state) && "true" },
    state, counts && h("b", count(counts[state])));
}

export class FilterForm {
  // typed has what is in a box and not yet in the URL.
  typed = new Map();
  unfolded = false;

  // texts has one for each box. A filter that repeats has an empty box for one more.
  texts({ name, repeats }) {
    return (repeats ? [...queries(name), ""] : [query(name)]).map((text, at) => this.typed.get(`${name} ${at}`) ?? text);
  }

  apply(event) {
    event.preventDefault();
    if (this.typed.size) go(hrefWith({ ...Object.fromEntries(BOXES.map((box) => [box.name, this.texts(box)])), cursor: "" }));
    this.typed.clear();
  }

  inputs(box) {
    const { name, label, hint = label, list } = box;
    const apply = (event) => this.apply(event);
    return this.texts(box).map((value, at) => h("input", {
      type: "search", name, list, placeholder: hint, "aria-label": label, title: label, value, autocapitalize: "off",
      oninput: (event) => this.typed.set(`${name} ${at}`, event.target.value), onchange: apply, onsearch: apply,
    }));
  }

  view(types, beside) {
    // A filter that is in use is never out of sight.
    const inUse = FINER.some(({ name }) => filtersBy().includes(name));
    this.unfolded ||= inUse;
    const toggle = () => (this.unfolded = !this.unfolded);
    return h("form.filters", { onsubmit: (event) => this.apply(event) },
      beside,
      h("div.actions", MAIN.map((box) => this.inputs(box)), h("button", "Filter"),
        !inUse && h("button.quiet", { type: "button", "aria-expanded": String(this.unfolded), onclick: toggle }, this.unfolded ? "Fewer filters" : "More filters")),
      this.unfolded && h("div.finer", FINER.map((box) => this.inputs(box).map((input, at) => h("label", { key: `${box.name} ${at}` }, at ? `And ${box.name}` : box.label, input)))),
      knownTypes(types));
  }
}
