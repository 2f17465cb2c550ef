import { parseReply, stringify } from "./json.js";

export class ApiError extends Error {
  constructor({ code, message, fields = {} }) {
    super(message);
    Object.assign(this, { code, fields: new Map(Object.entries(fields)) });
  }
}

// path`/jobs/${id}` keeps each value inside its own segment.
export const path = (parts, ...values) => String.raw(parts, ...values.map(encodeURIComponent));

// withQuery repeats a parameter whose value is a list.
export function withQuery(address, query = {}) {
  const pairs = Object.entries(query).flatMap(([name, values]) => [values].flat().map((value) => [name, value]));
  const given = new URLSearchParams(pairs.filter(([, value]) => value !== "" && value != null));
  return given.size ? `${address}?${given}` : address;
}

export const token = {
  get: () => localStorage.getItem("token") ?? "",
  set: (text) => (text ? localStorage.setItem("token", text) : localStorage.removeItem("token")),
};

// An Api reaches what lies under one prefix.
export class Api {
  constructor(prefix, signal) {
    Object.assign(this, { prefix, signal });
  }

  // until is the same Api, whose requests end with a signal.
  until(signal) {
    return new Api(this.prefix, signal);
  }

  async open(address, options = {}) {
    const headers = { ...options.headers, ...(token.get() && { Authorization: `Bearer ${token.get()}` }) };
    const response = await fetch(`/api/v1${this.prefix}${address}`, { signal: this.signal, ...options, headers });
    if (response.ok) return response;
    // A proxy in between may answer in its own way.
    const fallback = { code: "unavailable", message: `The server answered with status ${response.status}.` };
    throw new ApiError((await response.json().catch(() => null))?.error ?? fallback);
  }

  async text(address) {
    return (await this.open(address)).text();
  }

  // download goes by way of memory, since a plain link would not carry the token.
  async download(address, filename) {
    const href = URL.createObjectURL(await (await this.open(address)).blob());
    Object.assign(document.createElement("a"), { href, download: filename }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  }

  async get(address, query) {
    return parseReply(await this.text(withQuery(address, query)));
  }

  // ifAllowed is for what a page can do without, and a submitter may not read.
  ifAllowed(address, query, fallback) {
    return this.get(address, query).catch((error) => (error.code === "forbidden" ? fallback : Promise.reject(error)));
  }

  types() {
    return this.ifAllowed("/types", { limit: 1000 }, { items: [] });
  }

  async send(method, address, body = {}) {
    const response = await this.open(address, { method, body: stringify(body), headers: { "Content-Type": "application/json" } });
    return response.status === 204 ? null : parseReply(await response.text());
  }

  post(address, body) {
    return this.send("POST", address, body);
  }
}

export const fleetApi = (signal) => new Api("", signal);
export const queueApi = (queue, signal) => new Api(path`/queues/${queue}`, signal);
