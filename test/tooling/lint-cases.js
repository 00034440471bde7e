// Programs for the lint rules. `wrong` holds [code, the code once mended], or [code] if the rule
// offers no edit. Each has one mistake. A program that does not name the package gets HEADER.
export const HEADER = `import { all, CancelledError, createTask, interruptible, Lock, openConnection, Queue, race, rethrowIfCancelled, sleep, taskGroup, timeout, TimeoutError, uninterruptible, waitFor } from "asyncio-ts";\n`;

const polling = (handler) => `for (;;) { try { await poll(); } catch ${handler} }`;
const edit = (code, from, to) => [code, code.replace(from, to)];
const importing = (names, code) => `import { ${names} } from "asyncio-ts"; ${code}`;
const inFunction = (body) => `async function f() { ${body} }`;
const holding = (rest) => inFunction(`const c = await pool.connect(); ${rest}`);
const graceless = (code) => [code, code.replace(/\);$/, ", { grace: 100 });")];
const loading = (code) => `async function load(id) { return await db.find(id); } ${code}`;

export const javascript = {
  "require-try": {
    wrong: [
      holding("await work(c); c.release();"),
      holding("for await (const row of rows) use(row); pool.release(c);"),
      holding("try { await work(c); } catch (e) { log(e); } c.release();"),
      holding("try { await work(c); } finally { console.log('done'); } c.release();"),
      holding("if (a) { c.release(); return; } await work(c); c.release();"),
      holding("await c.query(setup); return c;"),
      holding("await c.query(setup); return { session: new Session(c) };"),
      inFunction("const release = await mutex.acquire(); await work(); release();"),
      inFunction("await this.lock.acquire(); await work(); this.lock.release();"),
      inFunction("let page; page = await browser.newPage(); await work(); await page.close();"),
      inFunction("const t = await db.transaction(); await work(t); await t.commit();"),
    ].map((code) => [code]),
    right: [
      holding("try { await work(c); } finally { c.release(); }"),
      holding("await c.query('BEGIN'); try { await work(c); } finally { giveBack(c); }"),
      holding("try { await c.query(setup); return c; } catch (e) { c.release(); throw e; }"),
      holding("await prepare(); try { await work(); } finally { cleanUp(); } return c;"),
      holding("use(c); await other.close(); c.release(); await work();"),
      holding("await pending; c.release();"),
      holding("if (a) { c.release(); await work(); return; } c.release();"),
      holding("if (a) return await wrap(c); c.release();"),
      holding("this.c = c; await work(); return c;"),
      holding("stack.use(c); await work(); return c;"),
      holding("after(() => c.release()); await work(); return c;"),
      holding("await work(); return c.id;"),
      inFunction("await this.producer.connect(); await work(); return this.producer;"),
      inFunction("const user = await User.findOne(); await work(); await user.destroy();"),
      inFunction("const user = await User.findOne(); await work(); return user;"),
      inFunction("const body = await openPage(); await work(); response.end(body);"),
      inFunction("try {} finally { const c = await connect(); await work(); c.release(); }"),
      "const c = await pool.connect(); await work(c); c.release();",
      "uninterruptible(async () => { const c = await connect(); await work(); c.release(); });",
      `// asyncio-ts: off\n${holding("await work(c); c.release();")}`,
      `// asyncio-ts: off\n\nimport "asyncio-ts"; ${holding("await work(c); c.release();")}`,
      inFunction("/* asyncio-ts: off */ const c = await connect(); await work(); c.release();"),
    ],
  },
  "require-grace": {
    wrong: [
      graceless("await timeout(9, () => all([() => db.query(a), () => sleep(1)]));"),
      graceless("await waitFor(race([pending, sleep(1)]), 9);"),
      graceless("await timeout(9, () => all(ids.map((id) => () => db.find(id))));"),
      graceless("await timeout(9, () => taskGroup((g) => { g.createTask(() => db.find()); }));"),
      graceless(loading("await timeout(9, async () => { await load(1); await all([load]); });")),
      graceless("async function both() { await all(jobs); } await timeout(9, both);"),
      graceless(
        importing(
          "map, timeoutAt",
          "await timeoutAt(t, async () => { for await (const x of map(xs, find)) use(x); });",
        ),
      ),
      ["await timeout(9, () => all(jobs), { signal });"],
    ],
    right: [
      "await timeout(9, () => all(jobs), { grace: 0 }); await timeout(9, () => all(jobs), options);",
      "await timeout(9, () => db.query(sql)); await timeout(9, () => Promise.all(jobs));",
      "const q = new Queue(); await timeout(9, () => race([q.get(), sleep(1)]));",
      "await timeout(9, () => all(times.map((ms) => () => sleep(ms))));",
      "await timeout(9, () => taskGroup((g) => g.createTask(() => sleep(1))));",
      "await timeout(9, () => all([() => interruptible(() => db.query(sql))]));",
      "async function again() { await all([again]); } await timeout(9, again);",
    ],
  },
  "no-shared-cancel": {
    wrong: [
      loading("const batcher = new Batcher(load);"),
      loading("const pool = new Pool({ create: load });"),
      loading("const options = { fetchMethod: load }; const cache = new LRUCache(options);"),
      loading("const cache = new Cache({ hooks: { load } });"),
      "class A { b = new Batcher(this.load.bind(this)); async load() { await db.find(); } }",
      loading("import remember from 'p-memoize'; const get = remember(load);"),
      loading("import _ from 'lodash'; function make() { const f = _.once(load); return f; }"),
      "const { memoize } = require('lodash'); const get = memoize(async (id) => db.find(id));",
    ].map((code) => [code]),
    right: [
      loading("new DataLoader(load); new LRUCache({ fetchMethod: load });"),
      loading("new Batcher((id) => load(id)); new Pool({ async create() { await load(); } });"),
      loading("new Promise(load); new Worker('mail', load); new LocalStrategy(load);"),
      loading("async function f() { const b = new Batcher(load); await b.get(1); }"),
      loading("import { memoize } from './util.js'; memoize(load);"),
      loading("import { once } from 'node:events'; once(load.emitter, 'x'); bus.once('x', load);"),
      loading("import mem from 'mem'; mem((id) => outsideTask(() => load(id)));"),
      loading("const module = new SourceTextModule(text, { importModuleDynamically: load });"),
      "function compare(a, b) { return order(a, b); } new Heap(compare);",
      "async function stop() { await db.close(); } new Batcher(stop);",
    ],
  },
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
      edit(importing("any, sleep", "await Promise.any([sleep(1)]);"), "Promise.", ""),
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
      edit(importing("map", "const pages = await map(urls, load);"), "load)", "load).toArray()"),
      edit(
        "const lock = new Lock(); async function f() { lock.acquire(); }",
        "lock.",
        "await lock.",
      ),
    ],
    right: [
      importing("map", "for await (const page of map(urls, load)) save(page);"),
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
  "require-try": {
    wrong: [[inFunction("const c = (await pool.connect()) as C; await work(c); c!.release();")]],
    right: [
      inFunction("await using c = await pool.connect(); await work(c); c.release();"),
      inFunction("await using c = new C(); await c.connect(); await work(c); await c.end();"),
    ],
  },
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
