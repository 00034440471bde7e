// Compares what a page shows with what a program printed. `…` stands for any text within a line.
// Ports and measured times may be written as they once came out, and match any other.
import assert from "node:assert/strict";

const VARYING = [
  [/(?<=127\.0\.0\.1:|on port )\d+/g, "<port>"],
  [/\([\d.]+ m?s\)/g, "(<time>)"],
  [/\d+(?= ms left)|(?<=blocked for )\d+/g, "<time>"],
];

const steady = (text) => VARYING.reduce((rest, pair) => rest.replace(...pair), text);
const pattern = (shown) =>
  steady(shown)
    .replace(/[$()*+.?[\\\]^{|}]/g, "\\$&")
    .replaceAll("…", ".*");

/** Fails unless `shown` is the whole of `printed`, but for blank lines at the end. */
export function assertShows(shown, printed) {
  if (!new RegExp(`^${pattern(shown)}\\n*$`).test(steady(printed))) assert.equal(printed, shown);
}

/** Whether `shown` is a run of whole lines in `printed`. */
export const quotes = (shown, printed) =>
  new RegExp(`^${pattern(shown)}`, "m").test(steady(printed));
