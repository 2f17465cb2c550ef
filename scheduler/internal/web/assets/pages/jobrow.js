// What a row of a list says of a job.

import { h } from "../dom.js";
import { clip, secondsBetween, span } from "../format.js";
import { endpointLink, progressBar, stateOf } from "../parts.js";
import { gist, plainText } from "../terminal.js";

export const glimpse = (job) => h("code.muted", clip(job.summary ?? job.payload));

export function jobDetail(job) {
  if (job.problem) return h("span.bad", { title: job.problem }, job.problem);
  if (job.endpoint) return endpointLink(job.endpoint);
  if (job.state === "running" && job.progress) return progressBar(job.progress);
  if (job.error) return h("span", { class: stateOf(job) === "skipped" || job.blocked ? "muted" : "bad", title: plainText(job.error) }, clip(gist(job.error)));
  const last = job.attempts?.at(-1);
  const took = last && `${job.finished_at ? "took" : "for"} ${span(secondsBetween(last.started_at, last.finished_at))}`;
  return job.waiting_reason ? plainText(job.waiting_reason) : [took, " ", glimpse(job)];
}
