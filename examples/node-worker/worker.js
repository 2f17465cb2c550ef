// A worker for the type that `muster worker check` uses. Put your own types beside it.
//
//   npm install && muster worker check -- node worker.js
import { setTimeout as sleep } from "node:timers/promises";
import { Worker } from "./muster.js";

const probe = {
  descriptor: {
    version: 1,
    description: "Do what the payload says",
    admin_form: { sections: [{ fields: [{ name: "count", type: "FIELD_TYPE_INTEGER", default_value: "0" }] }] },
  },

  async *detect({ config }) {
    for (let n = 0; n < config.count; n++) yield { payload: "{}", dedupe_key: String(n) };
  },

  // The payload and the result are JSON text.
  async execute({ payload, progress, signal }) {
    const asked = JSON.parse(payload);
    if (asked.progress) progress(asked.progress, "waiting");
    await sleep(asked.wait_ms ?? 0, undefined, { signal });
    if (asked.fail) throw new Error(asked.fail);
    return payload;
  },
};

const worker = new Worker({ types: { probe }, slots: 4 });
for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => worker.stop());
await worker.run();
