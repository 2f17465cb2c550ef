// A program's output as a terminal would leave it: in its colours, and without the lines that it wrote over.
// It stays text: a sequence only picks a style or moves the cursor, and all others are dropped.

import { h } from "./dom.js";

const CONTROLS = /[\0-\x08\x0b-\x1f\x7f-\x9f]/;
// A control sequence, a string such as a title or a link's address, any other sequence, one control character, or plain text.
const PIECE = /\x1b\[([0-?]*)[ -/]*([@-~]|$)|\x1b[\]P^_][^\x07\x1b\n]*(?:\x07|\x1b\\)?|\x1b[ -/]*[0-~]?|([\0-\x08\n-\x1f\x7f-\x9f])|([^\0-\x08\n-\x1f\x7f-\x9f]+)/g;
const PLAIN = Object.freeze({});
const MOST_COLUMNS = 1000;
// A few bytes could otherwise ask for any amount of space.
const MOST_PADDING = 500_000;
const SWITCHES = { 1: { bold: true }, 2: { dim: true }, 3: { italic: true }, 4: { underline: true }, 7: { inverse: true }, 9: { struck: true },
  22: { bold: false, dim: false }, 23: { italic: false }, 24: { underline: false }, 27: { inverse: false }, 29: { struck: false }, 39: { ink: "" }, 49: { paper: "" } };

const rgb = (parts) => `rgb(${[0, 1, 2].map((at) => Math.min(parts[at] || 0, 255)).join(" ")})`;

function indexed(n = 0) {
  if (n < 16) return `var(--ansi-${n % 8})`;
  if (n >= 232) return rgb(Array(3).fill(8 + 10 * (n - 232)));
  return rgb([36, 6, 1].map((place) => Math.floor((n - 16) / place) % 6).map((level) => level && 55 + 40 * level));
}

function restyle(style, parameters) {
  // With colons, a colour has its parts in one parameter, and may have an empty one for its space.
  const codes = parameters.split(";").flatMap((part) => (/^[34]8:/.test(part) ? part.replace(/^(.8:2):\d*(:\d*:\d*:\d*)$/, "$1$2").split(":") : part.replace("4:0", "24").split(":")[0])).map(Number);
  while (codes.length) {
    const code = codes.shift();
    const part = [4, 10].includes(Math.floor(code / 10)) ? "paper" : "ink";
    if (code === 0) style = PLAIN;
    else if (code in SWITCHES) style = { ...style, ...SWITCHES[code] };
    else if ([38, 48, 58].includes(code)) {
      const colour = codes.shift() === 5 ? indexed(codes.shift()) : rgb(codes.splice(0, 3));
      if (code !== 58) style = { ...style, [part]: colour };
    } else if (code % 10 < 8 && [3, 4, 9, 10].includes(Math.floor(code / 10))) style = { ...style, [part]: code === 90 ? "var(--muted)" : indexed(code % 10) };
  }
  return style;
}

class Screen {
  lines = [[]];
  row = 0;
  column = 0;
  style = PLAIN;
  padding = 0;

  // A line is its cells, and each cell is a character and then its style.
  get line() {
    return this.lines[this.row];
  }

  write(text) {
    const { line } = this;
    while (line.length < 2 * this.column && this.padding++ < MOST_PADDING) line.push(" ", PLAIN);
    this.column = Math.min(this.column, line.length / 2);
    for (const character of text) {
      line[2 * this.column] = character;
      line[2 * this.column++ + 1] = this.style;
    }
  }

  control(character) {
    if (character === "\b") this.column = Math.max(this.column - 1, 0);
    if (character === "\r" || character === "\n") this.column = 0;
    if (character === "\n" && ++this.row === this.lines.length) this.lines.push([]);
  }

  sequence(parameters, command) {
    if (/[<=>?]/.test(parameters)) return;
    const [given, times] = [Number(parameters) || 0, Number(parameters) || 1];
    if (command === "m") this.style = restyle(this.style, parameters);
    else if (command === "K") this.erase(given);
    else if (command === "J" && given === 0) {
      this.erase(0);
      this.lines.length = this.row + 1;
    } else if (command === "G") this.column = Math.min(times - 1, MOST_COLUMNS);
    else if (command === "C") this.column = Math.max(Math.min(this.column + times, MOST_COLUMNS), this.column);
    else if (command === "D") this.column = Math.max(this.column - times, 0);
    else if (["A", "B", "E", "F"].includes(command)) {
      this.row = Math.max(Math.min(this.row + ("AF".includes(command) ? -times : times), this.lines.length - 1), 0);
      if ("EF".includes(command)) this.column = 0;
    }
  }

  erase(part) {
    const { line } = this;
    if (part !== 1) line.length = Math.min(line.length, part ? 0 : 2 * this.column);
    else for (let at = 0; at <= 2 * Math.min(this.column, MOST_COLUMNS) && at < line.length; at += 2) [line[at], line[at + 1]] = [" ", PLAIN];
  }

  // runs are stretches of text, each with one style.
  runs() {
    const runs = [{ text: "", style: PLAIN }];
    this.lines.forEach((line, row) => {
      if (row) runs.at(-1).text += "\n";
      for (let at = 0; at < line.length; at += 2) {
        if (line[at + 1] !== runs.at(-1).style) runs.push({ text: "", style: line[at + 1] });
        runs.at(-1).text += line[at];
      }
    });
    return runs;
  }
}

// A log is drawn each second, and seldom differs.
let last = { output: "", runs: [] };

function runsOf(output) {
  if (!CONTROLS.test(output)) return [{ text: output, style: PLAIN }];
  if (output === last.output) return last.runs;
  const screen = new Screen();
  for (const [, parameters, command, control, text] of output.matchAll(PIECE)) {
    if (text) screen.write(text);
    else if (control) screen.control(control);
    else if (command) screen.sequence(parameters, command);
  }
  const runs = screen.runs();
  if (output.length > 10_000) last = { output, runs };
  return runs;
}

// The program chose its colours for a background that it could not know, so each is made to suit the theme.
const legible = (ink) => (ink.startsWith("rgb") ? `light-dark(oklch(from ${ink} min(l, 0.52) c h), oklch(from ${ink} max(l, 0.72) c h))` : ink);

function span({ text, style }) {
  if (style === PLAIN) return text;
  const [ink, paper] = style.inverse ? ["", style.ink || "var(--ink)"] : [style.ink, style.paper];
  return h("span", { style: {
    color: ink ? legible(ink) : "",
    backgroundColor: paper ? `color-mix(in srgb, ${paper} 25%, transparent)` : "",
    fontWeight: style.bold ? "700" : "",
    opacity: style.dim ? "0.75" : "",
    fontStyle: style.italic ? "italic" : "",
    textDecoration: [style.underline && "underline", style.struck && "line-through"].filter(Boolean).join(" "),
  } }, text);
}

export const terminal = (output = "") => runsOf(output).map(span);

export const plainText = (output = "") => runsOf(output).map(({ text }) => text).join("");

// gist is an error for a row: its first line, and the last that is no line of a stack.
export function gist(error) {
  const [first, ...rest] = plainText(error).trim().split("\n");
  return [first, rest.findLast((line) => /^[^\s}]/.test(line) && !line.startsWith("Node.js v")) ?? rest.at(-1)].filter(Boolean).join(" ");
}
