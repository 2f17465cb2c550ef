import { button } from "../action.js";
import { h, redraw } from "../dom.js";
import { card, empty } from "../parts.js";
import { terminal } from "../terminal.js";

// A browser is slow to lay out more than this. The download has the rest.
const MOST_CHARACTERS = 300_000;

// A Log follows a job's output.
export class Log {
  text = "";
  cut = false;
  atEnd = true;
  reading = null;
  // stage is the job's as of the last reading that went to its end.
  stage = null;

  constructor(api, address) {
    Object.assign(this, { api, address: `${address}/logs` });
  }

  // follow starts reading, if it has stopped and there may be more.
  async follow(live, stage) {
    if (this.reading || (!live && stage === this.stage)) return;
    this.reading = new AbortController();
    try {
      await this.read(await this.api.open(`${this.address}?follow=true`, { signal: this.reading.signal }));
      this.stage = stage;
    } catch {
      // The page's next update tries again, and says if the connection is lost.
    }
    this.reading = null;
  }

  async read(response) {
    const reader = response.body.pipeThrough(new TextDecoderStream("utf-8", { ignoreBOM: true })).getReader();
    let [text, cut] = ["", false];
    for (let part = await reader.read(); !part.done; part = await reader.read()) {
      text += part.value;
      if (text.length > MOST_CHARACTERS) [text, cut] = [text.slice(-MOST_CHARACTERS / 2), true];
      // A second reading repeats the first, and shows nothing until it has more.
      if (!this.text.startsWith(text)) Object.assign(this, { text, cut });
      redraw();
    }
  }

  // A link could not carry the token.
  async download() {
    const href = URL.createObjectURL(await (await this.api.open(this.address)).blob());
    Object.assign(document.createElement("a"), { href, download: "job.log" }).click();
    URL.revokeObjectURL(href);
  }

  stop() {
    this.reading?.abort();
  }

  view() {
    const onscroll = ({ target }) => (this.atEnd = target.scrollHeight - target.scrollTop - target.clientHeight < 8);
    const drawn = (node) => this.atEnd && (node.scrollTop = node.scrollHeight);
    return card("Log",
      this.text ? h("pre.text.log", { tabindex: 0, role: "log", "aria-live": "off", onscroll, drawn }, terminal(this.text)) : empty("The job has logged nothing."),
      this.cut && h("span.muted", "Only the end is shown."),
      this.text && button("Download", () => this.download(), { kind: "quiet" }));
  }
}
