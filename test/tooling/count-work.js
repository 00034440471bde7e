// Prints how many calls the transform makes, and how much text, for a small and a large file of each shape.
import { Session } from "node:inspector/promises";

const session = new Session();
session.connect();
await session.post("Profiler.enable");
await session.post("Profiler.startPreciseCoverage", { callCount: true });
const { transform } = await import("../../dist/transform.js");

const SHAPES = {
  tries: (each) => each("const r# = await g(); try { await h(r#); } catch (e) { log(e); }"),
  releases: (each) => each("const r# = await g(); await h(); try {} finally { r0.end(); }"),
  "promises in turn": (each) => each("const p# = g(); await h(); await p#;"),
  "promises at once": (each) => each("const p# = g();") + each("await p#;"),
  arguments: (each) => `await g(${each("await h(#),")});`,
  returns: (each) => each("const r# = await g(); if (r#) return h(r#);"),
  comments: (each) => each("/* # */ try { await g(); } catch ({ code }) { h(); }"),
  resources: (each) => each("await using r# = g();"),
  "opt-outs": (each) => `await g();\n${each("// asyncio-ts: off\nasync function f#() { g(); }")}`,
};

async function cost(shape, count) {
  const each = (text) =>
    Array.from({ length: count }, (_, i) => text.replaceAll("#", i)).join("\n");
  const options = { file: "/a.mjs", label: "a", runtime: "checks", format: "module" };
  const { code } = transform(`async function f() {\n${shape(each)}\n}`, options);
  const { result } = await session.post("Profiler.takePreciseCoverage");
  const functions = result
    .filter(({ url }) => url.includes("/dist/"))
    .flatMap((script) => script.functions);
  return [functions.reduce((sum, { ranges }) => sum + ranges[0].count, 0), code.length];
}

const costs = {};
await cost(SHAPES.tries, 1);
for (const [name, shape] of Object.entries(SHAPES))
  costs[name] = [await cost(shape, 250), await cost(shape, 1000)];
console.log(JSON.stringify(costs));
