import { h } from "../dom.js";
import { count } from "../format.js";
import { FAILED, LIVE, badge, batchAddress, batchLink, empty, heading, jobCount, pager, progressBar, sumOf, table, when } from "../parts.js";
import { href, hrefWith, query } from "../place.js";

const PAGE = 50;
const KINDS = [["", "all"], ["named", "named"], ["pipeline", "pipelines"], ["children", "children"], ["run", "runs"]];

// bands colours the part of a bar that has ended by how its jobs did.
function bands(jobs, ended) {
  const upTo = (states) => `${(100 * sumOf(jobs, states)) / (ended || 1)}%`;
  const [good, bad] = [upTo(["completed"]), upTo(["completed", ...FAILED])];
  return `linear-gradient(to right, var(--green) ${good}, var(--red) ${good} ${bad}, var(--muted) ${bad})`;
}

export function batchProgress({ jobs, total: joined, missing = 0 }) {
  const total = joined + missing;
  const ended = joined - sumOf(jobs, LIVE);
  return h("div.batch", { style: { "--bar": bands(jobs, ended) } }, progressBar({ percent: (100 * ended) / (total || 1), stage: `(${count(ended)} of ${count(total)})` }));
}

const kindChip = ([kind, label]) => h("a.chip", { href: hrefWith({ kind, cursor: "" }), "aria-current": kind === query("kind") && "true" }, label);

const list = (batches) => table(batches, ({ kind, name }) => `${kind} ${name}`, [
  ["Batch", (batch) => batchLink(batch.kind, batch.name), "name"],
  ["Kind", (batch) => batch.kind, "extra"],
  ["State", (batch) => badge(batch.state)],
  ["Failed", (batch) => jobCount(batch.jobs, ["failed", "stale"], { batch: batchAddress(batch) }), "number"],
  ["Submitted", (batch) => when(batch.submitted_at), "extra"],
  ["Progress", batchProgress, "wide below"],
]);

function nothing() {
  if (query("kind") || query("cursor")) return empty("No batch matches.", h("a", { href: href("/batches") }, "Show all batches"));
  return empty("There is no batch yet.", "Pipelines, children and runs show here too. Make one from a shell:", "muster job submit TYPE --file jobs.jsonl --id NAME");
}

export default function batchesPage() {
  let page;
  return {
    title: "Batches",
    async load(api) {
      page = await api.get("/batches", { kind: query("kind"), cursor: query("cursor"), limit: PAGE });
    },
    view: () => [
      heading("Batches"),
      h("nav.actions", { "aria-label": "Kinds" }, KINDS.map(kindChip)),
      h("div.card", page.items.length ? list(page.items) : nothing()),
      pager(page, ["Newest", "Older"]),
    ],
  };
}
