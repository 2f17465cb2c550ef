// Drives a queue that is written for Node. It takes one order a line, as JSON, and answers each with a line.
import { randomBytes } from "node:crypto";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";

const [name, address] = process.argv.slice(2);
const queue = await (await import(`./${name}.js`)).open(address);

const noise = randomBytes(24 << 20).toString("base64");
let used = 0;

function payload({ payloadSize }) {
  const size = payloadSize - '{"n":1000000,"text":""}'.length;
  used = used + 2 * size > noise.length ? 0 : used + size;
  return { n: 1000000, text: noise.slice(used, used + size) };
}

async function seconds(work) {
  const began = performance.now();
  await work();
  return (performance.now() - began) / 1000;
}

async function submitBatches(load) {
  for (let left = load.jobs; left > 0; left -= load.batchSize) {
    await queue.submitBatch(Array.from({ length: Math.min(left, load.batchSize) }, () => payload(load)));
  }
}

async function submitSingly(load) {
  let left = load.jobs;
  const submitter = async () => {
    while (left-- > 0) await queue.submit(payload(load));
  };
  await Promise.all(Array.from({ length: load.submitters }, submitter));
}

// work runs all the jobs, while meanwhile may submit them.
async function work(load, meanwhile) {
  let ended = 0, busy = 0, first = 0, last = 0, stop;
  const handle = async () => {
    if (load.jobMillis > 0) {
      const began = performance.now();
      first ||= began;
      await sleep(load.jobMillis);
      last = performance.now();
      busy += last - began;
    }
    ended++;
  };
  const took = await seconds(async () => {
    stop = await queue.work(load, handle);
    await meanwhile();
    while (ended < load.jobs || !(await queue.drained())) await sleep(10);
  });
  await stop();
  return { seconds: took, busy: busy && busy / (last - first) / load.slots };
}

async function latency(load) {
  let started;
  const stop = await queue.work(load, async () => started(performance.now()));
  const millis = [];
  while (millis.length < load.jobs) {
    await sleep(load.gapMillis);
    const start = new Promise((resolve) => (started = resolve));
    const sent = performance.now();
    await queue.submit(payload(load));
    millis.push((await start) - sent);
  }
  await stop();
  return { millis };
}

const orders = {
  fill: async (load) => ({ seconds: await seconds(() => submitBatches(load)) }),
  submitSingly: async (load) => ({ seconds: await seconds(() => submitSingly(load)) }),
  drain: async (load) => (await queue.settle(), work(load, async () => {})),
  flow: (load) => work(load, () => submitBatches(load)),
  latency: async (load) => (await queue.settle(), latency(load)),
};

console.log("{}");
for await (const line of createInterface({ input: process.stdin })) {
  const { order, ...load } = JSON.parse(line);
  console.log(JSON.stringify(await orders[order](load)));
}
process.exit(0);
