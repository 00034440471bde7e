import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "../support/harness.js";
import { problemsOf } from "./api-coverage.js";
import { readDeclarations } from "./api-declarations.js";

const read = (path) => readFileSync(`${import.meta.dirname}/${path}`, "utf8");
const python = JSON.parse(read("recorded/api.json"));
const page = read("../../docs/from-asyncio.md");
const declared = readDeclarations();

test("from-asyncio.md maps or declines each name and parameter of CPython 3.13's asyncio", () => {
  assert.ok(Object.keys(python).length > 500);
  assert.deepEqual(problemsOf(python, page, declared), []);
});

test("the check fails on a name, method or parameter that the page does not cover", () => {
  const more = {
    ...python,
    nap: "",
    "Lock.steal": "",
    "Lock.set_locked": "on",
    sleep: "delay deep",
  };
  assert.deepEqual(
    problemsOf(more, page, declared),
    ["sleep(deep=)", "nap", "Lock.steal", "Lock.set_locked"].map(
      (name) => `${name} is neither mapped nor declined`,
    ),
  );
});

test("the check fails when the library loses what the page promises", () => {
  const less = new Map(declared);
  less.delete("Queue.taskDone");
  less.delete("Barrier.waiting");
  less.set("Queue.shutdown", { parameters: [] });
  assert.deepEqual(
    problemsOf(python, page, less),
    ["Barrier.n_waiting", "Queue.shutdown(immediate=)", "Queue.task_done"].map(
      (name) => `${name} is neither mapped nor declined`,
    ),
  );
});

test("the check fails on a wrong page", () => {
  for (const [from, to, problem] of [
    [/^\| `BufferedProtocol`.*\n/m, "", /^BufferedProtocol is neither/],
    ["Reads already share one buffer.", "", /without a reason/],
    ["`BufferedProtocol`", "`BufferedProtocol`, `shield`", /lists shield/],
    ["`.size`", "`.length`", /Queue.qsize is neither/],
    ["`permits`", "`slots`", /Semaphore\(value=\) is neither/],
    ["`loop.sendFile`", "`loop.sendFiles`", /offers loop.sendFiles/],
  ])
    assert.match(problemsOf(python, page.replace(from, to), declared).join("\n"), problem);
});
