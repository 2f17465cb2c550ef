const UNITS = [[86400, "d"], [3600, "h"], [60, "min"], [1, "s"]];

export const count = (n = 0) => n.toLocaleString("en");
export const brief = (n) => n.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 3 });
export const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;
export const words = (name) => name.replaceAll("_", " ").replace(/^./, (first) => first.toUpperCase());
export const clip = (text = "", most = 300) => (text.length > most ? `${text.slice(0, most)}…` : text);

export function span(seconds) {
  if (seconds < 1) return `${Number((seconds * 1000).toPrecision(2))} ms`;
  const [size, unit] = UNITS.find(([size]) => seconds >= size);
  const amount = seconds / size;
  return `${amount < 10 ? Number(amount.toFixed(1)) : Math.floor(amount)} ${unit}`;
}

export function rate(perSecond) {
  const [size, unit] = [[1, "second"], [60, "minute"]].find(([size]) => perSecond * size >= 0.5) ?? [3600, "hour"];
  return `${count(Number((perSecond * size).toPrecision(2)))} ${unit === "hour" ? "an" : "a"} ${unit}`;
}

export const secondsBetween = (from, to) => Math.max(((to ? new Date(to) : Date.now()) - new Date(from)) / 1000, 0);

export function relative(time) {
  const ago = Math.trunc((Date.now() - new Date(time)) / 1000);
  if (ago === 0) return "now";
  return ago > 0 ? `${span(ago)} ago` : `in ${span(-ago)}`;
}

export const clock = (time) => new Date(time).toLocaleTimeString([], { hour12: false });
export const exact = (time) => new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "long", hour12: false });

// bytes picks the largest unit that loses nothing, since the text may be saved again.
export function bytes(text) {
  if (!/^[1-9]\d*$/.test(text)) return text;
  const sizes = [["TiB", 2n ** 40n], ["GiB", 2n ** 30n], ["GB", 10n ** 9n], ["MiB", 2n ** 20n], ["MB", 10n ** 6n], ["KiB", 1024n]];
  const [unit, size] = sizes.find(([, size]) => BigInt(text) % size === 0n) ?? ["", 1n];
  return `${BigInt(text) / size}${unit}`;
}

// memory is rounded to about three digits, for reading only.
export function memory(size = 0) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];
  for (; size >= 1024 && units.length > 1; size /= 1024) units.shift();
  return `${Number(size.toFixed(size < 10 ? 2 : 1))} ${units[0]}`;
}
