import { Logger, makeWorkerUtils, run } from "graphile-worker";

// More than this only slows jobs that do nothing.
const fastestConcurrency = 24;

export async function open(connectionString) {
  const logger = new Logger(() => (level, message) => level === "error" && console.error(message));
  const utils = await makeWorkerUtils({ connectionString, logger, maxPoolSize: 64 });
  await utils.migrate();
  const query = (text) => utils.withPgClient((client) => client.query(text));
  return {
    submit: (payload) => utils.addJob("bench", payload),
    submitBatch: (payloads) => utils.addJobs(payloads.map((payload) => ({ identifier: "bench", payload }))),
    settle: () => query("VACUUM ANALYZE graphile_worker._private_jobs"),
    drained: async () => (await query("SELECT FROM graphile_worker._private_jobs LIMIT 1")).rowCount === 0,
    async work({ slots, jobMillis }, handle) {
      const concurrentJobs = jobMillis > 0 ? slots : Math.min(slots, fastestConcurrency);
      const worker = { connectionString, concurrentJobs, maxPoolSize: concurrentJobs + 1, localQueue: { size: slots }, completeJobBatchDelay: 0, failJobBatchDelay: 0 };
      const runner = await run({ logger, noHandleSignals: true, taskList: { bench: handle }, crontab: "", preset: { worker } });
      return () => runner.stop();
    },
  };
}
