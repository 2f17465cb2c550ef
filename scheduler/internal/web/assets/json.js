// Users' JSON stays text, since JSON.parse would round its numbers and reorder its keys.

const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|[{}[\],:]|[^\s{}[\],:"]+/g;
const KEPT_AS_TEXT = new Set(['"payload"', '"result"', '"value"', '"default_value"']);
// In these, users choose the keys.
const MAPS = new Set(['"labels"', '"require"', '"prefer"', '"tags"', '"resources"', '"fields"', '"waiting"', '"policy"']);

const depthChange = (token) => (token === "{" || token === "[" ? 1 : token === "}" || token === "]" ? -1 : 0);

// parseReply is JSON.parse, but payloads, results and settings' values come as their JSON text.
export function parseReply(text) {
  const tokens = text.match(TOKEN) ?? [];
  const out = [];
  for (let at = 0; at < tokens.length; at++) {
    const key = tokens[at + 1] === ":" && tokens[at];
    out.push(tokens[at]);
    if (!KEPT_AS_TEXT.has(key) && !(MAPS.has(key) && tokens[at + 2] === "{")) continue;
    const start = at + 2;
    at = start;
    for (let depth = depthChange(tokens[at]); depth > 0; ) depth += depthChange(tokens[++at]);
    const value = tokens.slice(start, at + 1).join("");
    out.push(":", KEPT_AS_TEXT.has(key) ? JSON.stringify(value) : value);
  }
  return JSON.parse(out.join(""));
}

// Raw is JSON text that stringify puts in as it is.
export class Raw {
  constructor(text) {
    JSON.parse(text);
    this.text = text;
  }
}

export function stringify(value) {
  if (value instanceof Raw) return value.text;
  // Users choose some keys, and one may be "constructor".
  if (!value || Object.getPrototypeOf(value) !== Object.prototype) return JSON.stringify(value);
  const members = Object.entries(value).filter(([, member]) => member !== undefined);
  return `{${members.map(([key, member]) => `${JSON.stringify(key)}:${stringify(member)}`).join(",")}}`;
}

// indent changes nothing but the space between tokens.
export function indent(text) {
  const tokens = text.match(TOKEN) ?? [];
  let depth = 0;
  const spaced = tokens.map((token, at) => {
    const before = tokens[at - 1] ?? "";
    const opened = depthChange(before) > 0;
    const closes = depthChange(token) < 0;
    depth += Number(opened) - Number(closes);
    if (opened !== closes || before === ",") return `\n${"  ".repeat(Math.min(depth, 32))}${token}`;
    return before === ":" ? ` ${token}` : token;
  });
  return spaced.join("");
}

// plain gives what a JSON string holds, and any other JSON as it is written.
export const plain = (text = "") => (text.startsWith('"') ? JSON.parse(text) : text);
