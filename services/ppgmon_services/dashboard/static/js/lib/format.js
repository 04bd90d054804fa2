// Numbers and durations in words.

import { DAY_S, HOUR_S, MINUTE_S, now } from "./time.js";

export const NO_VALUE = "–";

export function fixed(value, digits = 0, unit = "") {
  return value == null ? NO_VALUE : withUnit(value.toFixed(digits), unit);
}

export function withUnit(text, unit) {
  const short = unit.replace(/^1\//, "/");
  return /^(%|\/|$)/.test(short) ? text + short : `${text} ${short}`;
}

/** About three figures, whatever the size. */
export function figure(value) {
  if (typeof value !== "number") return value == null ? NO_VALUE : sentence(value);
  const size = Math.abs(value);
  return value.toFixed(size >= 20 || size === 0 ? 0 : size >= 10 ? 1 : size >= 0.1 ? 2 : 3);
}

/** Rounded down, so that 99.6% never reads as a limit reached. */
export const dosePercent = (value) =>
  fixed(value == null ? null : Math.floor(value + 1e-6), 0, "%");

export function duration(spanS) {
  if (spanS == null) return NO_VALUE;
  if (spanS < MINUTE_S) return `${Math.max(Math.floor(spanS), 0)} s`;
  const minutes = Math.floor((spanS % HOUR_S) / MINUTE_S);
  if (spanS < HOUR_S) return `${minutes} min`;
  if (spanS >= 3 * DAY_S) return `${Math.floor(spanS / DAY_S)} days`;
  return `${Math.floor(spanS / HOUR_S)} h${minutes ? ` ${minutes} min` : ""}`;
}

export const ago = (timeS) => `${duration(now() - timeS)} ago`;

export function bytes(count) {
  const power = Math.min(Math.floor(Math.log10(Math.max(count, 1)) / 3), 4);
  return fixed(count / 1000 ** power, power ? 1 : 0, ["B", "kB", "MB", "GB", "TB"][power]);
}

export const plural = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const fromName = (name) => sentence(name.replaceAll(/[_.]/g, " "));
export const joined = (...parts) => parts.filter(Boolean).join(" · ");

const collator = new Intl.Collator("en", { numeric: true, sensitivity: "base" });
export const byName = (a, b) => collator.compare(a.name, b.name);

/** Lower case and without accents, for searching and for ids. */
export const plain = (text) => text.normalize("NFKD").replaceAll(/\p{M}/gu, "").toLowerCase();

/** An id made from a name, so that nobody has to invent one. */
export function freshId(name, taken, fallback) {
  const stem =
    plain(name)
      .match(/[a-z0-9]+/g)
      ?.join("-")
      .slice(0, 48) ?? fallback;
  let id = stem;
  for (let count = 2; taken.includes(id); count++) id = `${stem}-${count}`;
  return id;
}
