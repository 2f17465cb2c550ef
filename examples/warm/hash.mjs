import { createHash } from "node:crypto";
import fs from "node:fs";
import readline from "node:readline";

const types = { hash: { description: "Hash a text", detect: true, policy: { retry_limit: 2 } } };
const replies = fs.openSync(process.env.MUSTER_REPLIES, "w");
for await (const line of readline.createInterface({ input: fs.createReadStream(process.env.MUSTER_REQUESTS) })) {
  const { id, job, detect, describe } = JSON.parse(line);
  const reply = (keys) => fs.writeFileSync(replies, JSON.stringify({ id, ...keys }) + "\n");
  try {
    if (detect) reply({ proposal: { payload: { text: "hello" } } });
    reply({ result: describe ? { types } : job ? createHash("sha256").update(job.payload.text).digest("hex") : null });
  } catch (error) {
    reply({ error: error.stack });
  }
}
