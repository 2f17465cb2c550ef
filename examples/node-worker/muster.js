// The worker's side of docs/protocol.md.
import { randomUUID } from "node:crypto";
import { hostname } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "@nats-io/transport-node";

const { MUSTER_SERVER, NATS_URL, MUSTER_QUEUE, MUSTER_TOKEN } = process.env;
const retryPause = 250;
const longestTimer = 2 ** 31 - 1;
const stopping = new Error("the worker is stopping");

const milliseconds = (duration) => parseFloat(duration) * 1000;
const explain = (error) => String(error?.message ?? error).slice(0, 4000);

class Refusal extends Error {}

export class Worker {
  #types;
  #slots;
  #nats;
  #instance = randomUUID();
  #caller = MUSTER_TOKEN?.split(".")[0] || "anonymous";
  #me = `${this.#caller}.node-${this.#instance.slice(0, 8)}`;
  #welcome;
  #draining = false;
  #wake = new AbortController();
  // By token: all work, from its arrival until its end is acknowledged.
  #held = new Map();

  constructor({ types, slots }) {
    this.#types = new Map(Object.entries(types));
    this.#slots = slots;
  }

  async run() {
    this.#nats = await connect({
      servers: (MUSTER_SERVER || NATS_URL || "127.0.0.1:4222").split(","),
      token: MUSTER_TOKEN || undefined,
      inboxPrefix: `_INBOX.${this.#caller}`,
      waitOnFirstConnect: true,
      maxReconnectAttempts: -1,
      reconnectTimeWait: retryPause,
      // A server that is stopping may greet and then hang up, and the client waits this long before it tries again.
      timeout: 2000,
    });
    try {
      this.#listen("describe", (type, _, message) => message.respond(JSON.stringify({ type, ...this.#types.get(type).descriptor })));
      this.#listen("detect", (type, request) => this.#detect(type, request));
      this.#listen("execute", (type, request) => request.assignments?.forEach((job) => this.#execute(type, request, job)));
      this.#listen("cancel", (_, request) => this.#drop(request.tokens));
      this.#nats.subscribe(this.#subject("owner"), { callback: () => this.#wake.abort() });
      await this.#keepInTouch();
      const [anyType] = this.#types.keys();
      await this.#ask(`complete.${anyType}.${this.#me}`, { goodbye: this.#instance });
    } finally {
      this.#drop(this.#held.keys());
      await this.#nats.close();
    }
  }

  // Hands the running jobs back. Then run returns.
  stop() {
    this.#draining = true;
    for (const work of this.#held.values()) work.stop.abort(stopping);
    this.#wake.abort();
  }

  #subject(rest) {
    return `muster.${MUSTER_QUEUE || "default"}.${rest}`;
  }

  #listen(verb, handle) {
    this.#nats.subscribe(this.#subject(`${verb}.*.${this.#me}`), {
      callback: (error, message) => {
        if (error) throw error;
        const type = message.subject.split(".")[3];
        const request = message.json();
        const fromOldOwner = verb !== "describe" && Number(request.epoch ?? 0) < Number(this.#welcome?.epoch ?? 0);
        const forAnother = request.instance && request.instance !== this.#instance;
        if (this.#types.has(type) && !fromOldOwner && !forAnother) handle(type, request, message);
      },
    });
  }

  // Returns the reply, or nothing if it is worth asking again.
  async #ask(rest, body) {
    const message = await this.#nats.request(this.#subject(rest), JSON.stringify(body), { timeout: 2000 }).catch(() => undefined);
    const reply = message?.json();
    if (["ERROR_CODE_INVALID", "ERROR_CODE_CONFLICT"].includes(reply?.error?.code)) throw new Refusal(reply.error.message);
    return reply?.error ? undefined : reply;
  }

  async #insist(rest, body) {
    while (!this.#nats.isClosed()) {
      const reply = await this.#ask(rest, body);
      if (reply) return reply;
      await sleep(retryPause);
    }
    return { stop: true };
  }

  #presence() {
    const held = [...this.#held].map(([token, { type, phase }]) => ({ token, type, phase }));
    return { instance: this.#instance, draining: this.#draining, held };
  }

  #running() {
    return [...this.#held.values()].filter((work) => work.phase === "PHASE_RUNNING").length;
  }

  async #hello() {
    const capabilities = [...this.#types].map(([type, { execute, detect, descriptor }]) => ({
      type, execute: Boolean(execute), detect: Boolean(detect), descriptor_version: descriptor?.version,
    }));
    const last = this.#welcome;
    const welcome = await this.#ask(`hello.${this.#me}`, {
      ...this.#presence(), host: hostname(), slots: this.#slots, detect_slots: 1, capabilities, rejoin: Boolean(last),
    });
    if (!welcome || (welcome.store === last?.store && Number(welcome.epoch) < Number(last.epoch))) return undefined;
    return (this.#welcome = welcome);
  }

  async #keepInTouch() {
    for (let known = false; !this.#draining || this.#held.size > 0; ) {
      this.#wake = new AbortController();
      let reply = known && (await this.#ask(`heartbeat.${this.#me}`, { ...this.#presence(), slots_used: this.#running() }));
      if (!known || reply?.hello_again) known = Boolean((reply = await this.#hello()));
      this.#drop(reply?.drop);
      this.#draining ||= Boolean(reply?.drain);
      const pause = reply && !this.#draining ? milliseconds(this.#welcome.heartbeat_interval) : retryPause;
      await sleep(pause, undefined, { signal: this.#wake.signal }).catch(() => {});
    }
  }

  #drop(tokens = []) {
    for (const token of tokens) this.#held.get(token)?.stop.abort(new Error("canceled"));
  }

  // Keeps a token in the heartbeats while its work runs, and its end is sent.
  async #hold(type, { token, timeout }, phase, run) {
    if (this.#held.has(token)) return;
    const work = { type, phase, stop: new AbortController() };
    const timer = timeout && setTimeout(() => work.stop.abort(new Error("timed out")), Math.min(milliseconds(timeout), longestTimer));
    this.#held.set(token, work);
    await run(work).catch((error) => console.error(`${type}: ${explain(error)}`));
    clearTimeout(timer);
    this.#held.delete(token);
  }

  #execute(type, request, job) {
    const refusal = this.#draining ? "OUTCOME_HANDED_BACK" : this.#running() >= this.#slots && "OUTCOME_AT_CAPACITY";
    this.#hold(type, job, "PHASE_RUNNING", async (work) => {
      const end = refusal ? { outcome: refusal } : await this.#attempt(type, request, job, work.stop.signal);
      work.phase = "PHASE_REPORTING";
      await this.#insist(`complete.${type}.${this.#me}`, { completions: [{ token: job.token, ...end }] });
    });
  }

  async #attempt(type, { config, context }, job, signal) {
    const reports = (progress) => ({ reports: [{ token: job.token, progress }] });
    const report = (progress) => this.#nats.publish(this.#subject(`progress.${type}.${this.#me}`), JSON.stringify(reports(progress)));
    try {
      if (job.accept_first) await this.#ask(`progress.${type}.${this.#me}`, reports());
      else report();
      const progress = (percent, stage) => report({ percent, stage });
      const result = await this.#types.get(type).execute({ ...job, config: JSON.parse(config || "{}"), context, signal, progress });
      if (Buffer.byteLength(result ?? "") > 256 * 1024) return { outcome: "OUTCOME_ABORTED", error: "the result is over 256 KiB" };
      return { outcome: "OUTCOME_COMPLETED", result };
    } catch (error) {
      if (signal.reason === stopping) return { outcome: "OUTCOME_HANDED_BACK" };
      return { outcome: "OUTCOME_FAILED", error: explain(signal.reason ?? error) };
    }
  }

  #detect(type, request) {
    this.#hold(type, request, "PHASE_DETECTING", async ({ stop: { signal } }) => {
      let batch = 0;
      const send = (body) => this.#insist(`proposals.${type}.${this.#me}`, { token: request.token, batch: ++batch, ...body });
      try {
        for await (const proposal of this.#types.get(type).detect({ config: JSON.parse(request.config || "{}"), context: request.context, signal })) {
          signal.throwIfAborted();
          if ((await send({ proposals: [proposal] })).stop) return;
        }
        await send({ done: true });
      } catch (error) {
        await send({ done: true, error: explain(error) });
      }
    });
  }
}
