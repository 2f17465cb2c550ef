import { Queue, Worker } from "bullmq";

export async function open(address) {
  const [host, port] = address.split(":");
  const connection = { host, port: Number(port) };
  const queue = new Queue("bench", { connection });
  await queue.waitUntilReady();
  return {
    submit: (data) => queue.add("bench", data),
    submitBatch: (payloads) => queue.addBulk(payloads.map((data) => ({ name: "bench", data }))),
    settle: async () => {},
    drained: async () => (await queue.getJobCountByTypes("waiting", "active")) === 0,
    async work({ slots }, handle) {
      const worker = new Worker("bench", handle, { connection, concurrency: slots });
      return () => worker.close();
    },
  };
}
