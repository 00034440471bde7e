// Programs for the lint rules. `wrong` holds [code, the code once mended], or [code] if the rule
// offers no edit. Each has one mistake. A program that does not name the package gets HEADER.
export const HEADER = `import { all, CancelledError, createTask, interruptible, Lock, openConnection, Queue, race, rethrowIfCancelled, sleep, taskGroup, timeout, TimeoutError, uninterruptible, waitFor } from "asyncio-ts";\n`;

const polling = (handler) => `for (;;) { try { await poll(); } catch ${handler} }`;
const edit = (code, from, to) => [code, code.replace(from, to)];
const importing = (names, code) => `import { ${names} } from "asyncio-ts"; ${code}`;

export const javascript = {
  "no-swallowed-cancel": {
    wrong: [
      [polling("(e) { log(e); }"), polling("(e) { rethrowIfCancelled(e); log(e); }")],
      [polling("{}"), polling("(error) { rethrowIfCancelled(error);}")],
      edit(polling("(e) { if (++n > 3) throw e; }"), "if", "rethrowIfCancelled(e); if"),
      [polling("({ message }) { log(message); }")],
      [polling("{ log(error); }")],
      ["while (on) await poll().catch((e) => log(e));"],
      [
        importing("sleep", polling("(e) { log(e); }")),
        importing("sleep, rethrowIfCancelled", polling("(e) { rethrowIfCancelled(e); log(e); }")),
      ],
      edit(
        `import * as aio from "asyncio-ts"; ${polling("(e) { log(e); }")}`,
        "log",
        "aio.rethrowIfCancelled(e); log",
      ),
      [`function load() { return require("asyncio-ts"); } ${polling("{}")}`],
    ],
    right: [
      polling("(e) { if (!(e instanceof TimeoutError)) throw e; }"),
      polling("(e) { stop = e instanceof CancelledError; }"),
      polling("(e) { log(e); break; }"),
      polling("(e) { task.uncancel(); }"),
      `function check(e) { if (e.fatal) throw e; } ${polling("(e) { check(e); }")}`,
      `await uninterruptible(async () => { ${polling("{}")} });`,
      `/* not "asyncio-ts" */ ${polling("{}")}`,
      "try { await poll(); } catch {}",
      polling("(e) { const code = codeOf(e); if (code !== 1) throw e; }"),
      "try { await a(); } finally { for (const c of open) await c.close().catch(() => {}); }",
      "for (;;) { await next(); try { parse(); } catch {} }",
      "for (;;) { await next(async () => { try { await poll(); } catch {} }); }",
      "for (;;) { try { await poll(); } catch {} break; }",
      "while (on) await poll().catch(rethrowIfCancelled);",
      importing(
        "sleep",
        `import fs from "node:fs"; for (const f of files) try { await fs.promises.rm(f); } catch {}`,
      ),
    ],
  },
  "no-promise-combinator": {
    wrong: [
      edit("await Promise.race([work, sleep(1)]);", "Promise.", ""),
      edit("const q = new Queue(); await Promise.race([q.get(), other]);", "Promise.", ""),
      edit("await Promise.all(urls.map((url) => timeout(1, () => get(url))));", "Promise.", ""),
      edit(
        "class A { #q = new Queue(); f() { return Promise.race([this.#q.get()]); } }",
        "Promise.",
        "",
      ),
      edit(
        "const [r] = await openConnection(); await Promise.race([r.readLine()]);",
        "Promise.",
        "",
      ),
      edit(
        importing("race as first, sleep as nap", "await Promise.race([nap(1)]);"),
        "Promise.race",
        "first",
      ),
      ["function f(race) { return Promise.race([sleep(1)]); }"],
      [`const { sleep: nap } = require("asyncio-ts"); Promise.race([nap(1)]);`],
      [`const aio = require("asyncio-ts"); Promise.race([new aio.Event().wait()]);`],
      [`const { sleep } = await import("asyncio-ts"); Promise.race([sleep(1)]);`],
    ],
    right: [
      "await Promise.race([a(), cache.get()]);",
      "await Promise.all([createTask(a), createTask(b)]);",
      "await Promise.allSettled([sleep(1)]);",
      "await Promise.all([once(server, name), openConnection()]);",
      "function f(sleep) { return Promise.race([sleep(1)]); }",
      "function f(Promise) { return Promise.race([sleep(1)]); }",
      "let q = new Queue(); q = new Map(); await Promise.race([q.get()]);",
      "var a = b, b = a, c = c.d; await Promise.all([a(), c(), , ...rest]);",
    ],
  },
  "no-started-work": {
    wrong: [
      edit("await interruptible(db.query(sql));", "db.", "() => db."),
      edit("async function f() {} await interruptible(f());", "(f()", "(() => f()"),
      edit("async function f() {} createTask(f());", "(f()", "(() => f()"),
      edit("const f = async () => {}; await race([f(), sleep(1)]);", "[f", "[() => f"),
      edit("await taskGroup((g) => { g.createTask(sleep(1)); });", "sleep", "() => sleep"),
      edit("await timeout(1, sleep(2));", "sleep", "() => sleep"),
      ["await interruptible(db.query(await sql()));"],
    ],
    right: [
      "await interruptible(promise);",
      "await interruptible(Promise.all(started));",
      "await interruptible(db.ping.bind(db));",
      "const make = () => () => 1; await interruptible(make());",
      "createTask(someCoroutine());",
      "await waitFor(new Queue().get(), 1);",
    ],
  },
  "no-global-fetch": {
    wrong: [
      edit(
        importing("timeout", "await timeout(1, () => fetch(url));"),
        "timeout",
        "timeout, fetch",
      ),
      edit(
        importing(
          "run",
          "const get = () => fetch(url, { method }); async function main() { await get(); } run(main);",
        ),
        "run",
        "run, fetch",
      ),
      edit(
        `import * as aio from "asyncio-ts"; aio.race([() => globalThis.fetch(url)]);`,
        "globalThis",
        "aio",
      ),
      edit(
        importing("taskGroup", "taskGroup((g) => { g.createTask(() => fetch(url)); });"),
        "taskGroup",
        "taskGroup, fetch",
      ),
    ],
    right: [
      "await fetch(url);",
      "await timeout(1, () => fetch(url, { signal }));",
      "await timeout(1, () => fetch(url, { ...init }));",
      "await timeout(1, () => fetch(url, init));",
      "await timeout(1, () => fetch(request));",
      "await timeout(1, () => uninterruptible(() => fetch(url)));",
      "createTask(async () => { try { await a(); } finally { await fetch(url); } });",
      "createTask(() => { emitter.on('x', () => fetch(url)); });",
      "async function again() { await fetch(url); await again(); }",
    ],
  },
  "require-discard": {
    wrong: [
      edit(
        "const c = await interruptible(() => pool.connect());",
        "());",
        "(), { discard: (value) => value.release() });",
      ),
      edit(
        "const c = await interruptible(() => take(),); c.close();",
        ",)",
        ", { discard: (value) => value.close() })",
      ),
      ["const f = () => interruptible(async () => { return await pool.acquire(); }, {});"],
    ],
    right: [
      "await interruptible(() => client.connect());",
      "const rows = await interruptible(() => pool.query(sql));",
      "const c = await interruptible(() => pool.connect(), options);",
    ],
  },
  "no-floating-wait": {
    wrong: [
      edit("async function f() { sleep(1); }", "sleep", "await sleep"),
      edit(
        "const lock = new Lock(); async function f() { lock.acquire(); }",
        "lock.",
        "await lock.",
      ),
    ],
    right: [
      "async function f() { void sleep(1); createTask(g); map.get(1); }",
      "const q = new Queue(); emitter.on('x', (x) => { q.put(x); });",
    ],
  },
  "no-busy-loop": {
    wrong: [
      ["while (!task.done) {}"],
      ["while (!ready) await Promise.resolve();"],
      ["while (!ready) sleep(10);"],
      ["async function f() { for (;;) { if (queue.empty) continue; await work(); } }"],
      ["top: for (;;) { if (!jobs.isEmpty()) await work(); else continue top; }"],
      ["for (;;) { try { await work(queue.getNowait()); } catch (e) { rethrowIfCancelled(e); } }"],
    ],
    right: [
      "while (!ready) await sleep(10);",
      "while (!queue.empty) queue.getNowait();",
      "for (let i = 0; i < n; i++) { if (skip) continue; await work(); }",
      "for (;;) { if (done) break; await work(); }",
      "for (;;) { try { if (a) continue; } finally { await sleep(1); } }",
      "do { if (a) break; } while (false);",
      "function f() { while (!shared[0]); }",
    ],
  },
};

export const typescript = {
  "no-promise-combinator": {
    wrong: [
      edit(
        "const f = (q: Queue<number>) => Promise.race([q!.get() as Promise<1>]);",
        "Promise.",
        "",
      ),
      edit(
        "class A { q!: Queue; f() { return Promise.all([this.q?.get(), sleep(1)]); } }",
        "Promise.",
        "",
      ),
      [
        `import type * as aio from "asyncio-ts"; const f = (e: aio.Event) => Promise.race([e.wait()]);`,
      ],
      [`import aio = require("asyncio-ts"); Promise.race([aio.sleep(1)]);`],
    ],
    right: ["const f = (q: Map<1, 2>, e: Event) => Promise.race([q.get(1), e.wait()]);"],
  },
  "no-swallowed-cancel": {
    wrong: [
      edit(polling("(e: unknown) { log(e as Error); }"), "log", "rethrowIfCancelled(e); log"),
    ],
    right: [polling("(e) { if ((e as Failure).code !== 1) throw e; }")],
  },
  "no-started-work": {
    wrong: [
      edit("await interruptible<Row>(query<Row>(sql) as Promise<Row>);", "query", "() => query"),
    ],
    right: ["declare function make(): () => void; createTask(make());"],
  },
  "require-discard": {
    wrong: [
      edit(
        "await using c = await interruptible(() => take()!);",
        "!)",
        "!, { discard: (value) => value[Symbol.asyncDispose]() })",
      ),
    ],
    right: [],
  },
};
