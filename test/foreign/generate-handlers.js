// Random request handlers, as people write them for plain Node: no point in them is a written one.
// They call only what `env` gives:
//   query(label, fails)  a foreign call with an effect, which gives its label or rejects
//   transaction(label, fn)  a package's transaction around a callback
//   Batcher              a package's class that runs its callback once for all who ask meanwhile
//   timeout(ms, fn)      a deadline that never comes
// and the global `fetch`.
import { seeded } from "../support/random.js";

const DEEPEST = 2;

class Generator {
  #ids = 0;
  declarations = [];
  forms = new Set();

  constructor(seed) {
    this.random = seeded(seed);
  }

  label(what) {
    return `who + " ${what} ${++this.#ids}"`;
  }

  query(what = "write") {
    return `query(${this.label(what)})`;
  }

  /** Declares a function, and gives a call of it. */
  callee(depth) {
    const name = `f${++this.#ids}`;
    const body = `{ ${this.block(depth + 1)} return ${this.query()}; }`;
    this.declarations.push(`async function ${name}(who, seen) ${body}`);
    return `${name}(who, seen)`;
  }

  /** Declares work of two steps for whoever asks first, and gives its name. */
  shared() {
    const name = `load${++this.#ids}`;
    const steps = `await query("${name} first"); return await query("${name} second");`;
    this.declarations.push(`async function ${name}() { ${steps} }`);
    return name;
  }

  simple() {
    const sharing = (declare, use) => () => {
      const name = this.shared();
      this.declarations.push(declare.replaceAll("NAME", name));
      return `seen.push(await ${use.replaceAll("NAME", name)});`;
    };
    return {
      write: () => `seen.push(await ${this.query()});`,
      argument: () => `await query(${this.label("write")} + (await ${this.query("read")}));`,
      together: () => `seen.push(await Promise.all([${this.query()}, ${this.query()}]));`,
      fetch: () => `seen.push((await fetch(env.url, { body: ${this.label("post")} })).status);`,
      loop: () => `for (const row of [1, 2]) await query(${this.label("row")} + row);`,
      "for await": () => `for await (const row of rows(${this.label("row")})) seen.push(row);`,
      "lazy start": sharing("let NAMEd;", "(NAMEd ??= NAME())"),
      "in-flight map": sharing(
        `const NAMEs = new Map();
         function NAMEOnce() {
           if (!NAMEs.has(1)) NAMEs.set(1, NAME().finally(() => NAMEs.delete(1)));
           return NAMEs.get(1);
         }`,
        "NAMEOnce()",
      ),
      // No syntax tells that this promise is shared.
      "package's cache": sharing("const NAMEd = env.memoize(NAME);", "NAMEd()"),
      batcher: sharing("const NAMEs = new Batcher(async () => await NAME());", "NAMEs.load()"),
    };
  }

  nested(depth) {
    const block = () => this.block(depth + 1);
    const failure = () =>
      this.random.chance(0.3) ? `await query(${this.label("conflict")}, true);` : "";
    return {
      call: () => `seen.push(await ${this.callee(depth)});`,
      background: () => `${this.callee(depth).replace("seen", "[]")}.catch(env.crashed);`,
      timer: () =>
        `process.nextTick(async (seen) => {
           try { ${block()} } catch (error) { env.crashed(error); }
         }, []);`,
      timeout: () => `await timeout(60_000, async () => { ${block()} });`,
      finally: () => `try { ${block()} } finally { await ${this.query("audit")}; }`,
      "manual transaction": () =>
        `await ${this.query("BEGIN")};
         try { ${block()} ${failure()} await ${this.query("COMMIT")}; }
         catch (error) { await ${this.query("ROLLBACK")}; seen.push(error.message); }`,
      "callback transaction": () =>
        `await transaction(${this.label("of")}, async () => { ${block()} ${failure()} })
           .catch((error) => seen.push(error.message));`,
    };
  }

  statement(depth) {
    const forms = depth < DEEPEST && this.random.chance(0.55) ? this.nested(depth) : this.simple();
    const name = this.random.pick(Object.keys(forms));
    this.forms.add(name);
    return forms[name]();
  }

  block(depth) {
    const count = (depth === 0 ? 2 : 1) + this.random.below(2);
    return this.random.times(count, () => this.statement(depth)).join("\n");
  }
}

const REPLIES = [
  "response.end(JSON.stringify(seen));",
  "response.write(JSON.stringify(seen)); response.end();",
  "await timeout(60_000, async () => response.end(JSON.stringify([seen, await query(who)])));",
];

/** Gives a module whose `listenerFor(env)` makes a listener, and the names of the forms in it. */
export function generateHandler(seed) {
  const generator = new Generator(seed);
  const { random, declarations, forms } = generator;
  const before = generator.block(0);
  const after = random.chance(0.5) ? generator.block(1) : "";
  const code = `
    export function listenerFor(env) {
      const { query, transaction, timeout, Batcher } = env;
      async function* rows(label) { yield await query(label + "a"); yield await query(label + "b"); }
      ${declarations.join("\n")}
      async function route(who, response) {
        const seen = [];
        ${random.chance(0.2) ? "response.flushHeaders();" : ""}
        ${before}
        ${random.pick(REPLIES)}
        ${after}
      }
      return (request, response) => {
        const done = route(request.url, response).catch((error) => response.end(error.name));
        // Express hides a route's promise from the server.
        ${random.chance(0.5) ? "return done;" : ""}
      };
    }`;
  return { code, forms };
}

const generator = new Generator(0);
export const FORMS = Object.keys({ ...generator.simple(), ...generator.nested(0) });
