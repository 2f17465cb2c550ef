// Who is using the pages. The token stays in this origin's storage, and goes with each request.

import { fleetApi, token } from "./api.js";
import { h } from "./dom.js";
import { refresh } from "./live.js";
import { alarm, card } from "./parts.js";

export const caller = { name: "", role: "" };

// A submitter is shown only what is its own, so the role decides.
export const mayChange = () => ["operator", "submitter"].includes(caller.role);
export const mayRetry = () => caller.role === "operator";

let problem = "";

export async function identify(api) {
  if (!caller.name) Object.assign(caller, await api.get("/caller"));
}

async function logIn(event) {
  event.preventDefault();
  token.set(event.target.elements.token.value.replace(/[^!-~]/g, ""));
  try {
    caller.name = problem = "";
    await identify(fleetApi());
    await refresh();
  } catch (error) {
    token.set("");
    problem = error.message;
  }
}

function logOut() {
  token.set("");
  location.assign("/plugin");
}

export const loginForm = () => card("Log in", h("form.padded.stack", { onsubmit: logIn },
  h("label", { for: "token" }, "Your token"),
  h("input", { id: "token", name: "token", type: "password", autocomplete: "current-password", required: true }),
  alarm(problem),
  h("div.actions", h("button.primary", "Log in")),
  h("p.help", "An operator makes one with muster token create. This browser keeps it until you log out.")));

export const account = () => token.get() && caller.name &&
  h("button.quiet", { title: `You are ${caller.name}, with the role ${caller.role}.`, onclick: logOut }, "Log out");
