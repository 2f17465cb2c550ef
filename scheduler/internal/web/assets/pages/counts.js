import { redraw } from "../dom.js";

// A search through the records of a million jobs takes seconds, so counts rest for several times as long as they took.
const REST = 4;

// Counts follows how many jobs a filter selects in each state. The page does not wait for it.
export class Counts {
  // jobs is null until the first answer for the present filter.
  jobs = null;
  filter = "";
  dueAt = 0;
  asking = null;

  constructor(api) {
    this.api = api;
  }

  async follow(filter) {
    const query = { ...filter, state: [] };
    if (JSON.stringify(query) !== this.filter) {
      this.stop();
      Object.assign(this, { filter: JSON.stringify(query), jobs: null, dueAt: 0 });
    }
    if (this.asking || Date.now() < this.dueAt) return;
    const [asking, began] = [(this.asking = new AbortController()), Date.now()];
    // The list says what is wrong with a filter, or with the connection.
    const tally = await this.api.until(asking.signal).get("/counts", query).catch(() => null);
    if (asking.signal.aborted) return;
    const took = Date.now() - began;
    Object.assign(this, { jobs: tally?.jobs ?? null, asking: null, dueAt: took > 250 ? Date.now() + REST * took : 0 });
    redraw();
  }

  stop() {
    this.asking?.abort();
    this.asking = null;
  }
}
