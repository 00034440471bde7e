// Random programs over the syntax that is awkward for the transform. They call only what `env` gives:
//   work(id, kind)  a foreign call. `kind` tells where it stands: "checked", "cleanup" or "free"
//   log(id)         notes a step
//   begin, end      stand around each block of cleanup that nothing but a cancel could cut short
//   items, resource a source for a loop, and something to dispose of
import { seeded } from "../support/random.js";

class Generator {
  #ids = 0;
  functions = [];

  /** With `tame`, no cleanup throws or jumps, and nothing is acquired, so a cancel's effect is plain. */
  constructor(seed, { using, tame }) {
    Object.assign(this, { random: seeded(seed), using, tame });
  }

  id() {
    return ++this.#ids;
  }

  work(at, form = "work(ARGS)") {
    return form.replace("ARGS", `${this.id()}, ${at.kind}`);
  }

  /** Declares a function, and gives a call of it. */
  callee(at, generator = false) {
    const name = `f${this.id()}`;
    const inner = { depth: at.depth + 1, kind: "kind", labels: [], generator, strict: at.strict };
    const body = this.block(inner);
    const forms = [
      `async function${generator ? "*" : ""} ${name}(kind) ${body}`,
      `const ${name} = { async ${generator ? "*" : ""}m(kind) ${body} }.m`,
      ...(generator ? [] : [`const ${name} = async (kind) => ${body}`]),
    ];
    this.functions.push(`${this.random.pick(forms)};`);
    return `${name}(${at.kind})`;
  }

  expression(at) {
    const work = (form) => this.work(at, form);
    const free = () => this.work({ kind: '"free"' });
    const forms = [
      () => `await ${work()}`,
      () => `await(${work("env.work?.(ARGS)")})`,
      () => `await env.missing?.(${this.id()})`,
      () => `await (env.flip() ? ${work()} : ${work()})`,
      () => `await (env.missing ?? ${work()})`,
      () => `await (log(${this.id()}), ${work()})`,
      () => `await Promise.all([${work()}, ${work()}])`,
      () => `await ${work()}.then(log)`,
      () => `await\n${work()}.finally(() => log(${this.id()}))`,
      () => `await new Promise((resolve) => resolve(${work()}))`,
      () => `await ${this.id()}`,
      () => `(await { then: (resolve) => resolve(env.self) })()`,
      () => `await (async (fetch) => await fetch(${this.id()}, ${at.kind}))(work)`,
      () => `await env.tag\`\${await ${work()}}\``,
      () =>
        `await ${free()}.catch(async () => { await ${work("work(ARGS)").replace(/, .*/, ', "cleanup")')} })`,
    ];
    if (at.depth < 3) forms.push(...Array(3).fill(() => `await ${this.callee(at)}`));
    if (at.generator)
      forms.push(
        () => `yield ${this.id()}`,
        () => "yield",
        () => `yield* items(${this.id()}, ${at.kind})`,
      );
    if (!at.strict) forms.push(() => `await env.fail(${this.id()})`);
    return `${this.random.pick(forms)()}`;
  }

  jump(at) {
    const label = this.random.pick([undefined, ...at.labels]);
    const forms = [`throw new Error("e${this.id()}")`];
    if (!at.top)
      forms.push(
        "return",
        `return ${this.id()}`,
        `return (log(0), ${this.expression(at).replace(/^yield.*/, "1")})`,
      );
    if (label)
      forms.push(`break ${label}`, `continue ${label}`, `continue ${label}`, "continue", "break");
    return `if (env.flip()) ${this.random.pick(forms)}`;
  }

  loop(at) {
    const label = `l${this.id()}`;
    const inner = { ...at, depth: at.depth + 1, labels: [...at.labels, label] };
    const heads = [
      () => "for (let n = 0; n < 2; n++)",
      () => `for await (const item of items(${this.id()}, ${at.kind}))`,
      () => "for await (const [a = 1] of[Promise.resolve([]), [2]])",
      () => `for await (const item of ${this.callee(at, true)})`,
    ];
    if (this.using) heads.push(() => `for (await using item of resources(${this.id()}))`);
    const body = this.random.chance(0.8) ? this.block(inner) : `${this.expression(inner)};`;
    return `${label}: other${label}: ${this.random.pick(heads)()} ${body}`;
  }

  cleanup(at) {
    const inner = { ...at, depth: at.depth + 1, kind: '"cleanup"' };
    if (!this.tame) return this.block(inner);
    const id = this.id();
    const body = this.block({ ...inner, strict: true, labels: [], generator: false });
    return `{ begin(${id}); ${body} end(${id}) }`;
  }

  attempt(at) {
    const binding = this.random.pick([
      "",
      "(e)",
      "({ message })",
      "({ nothing = log(0) } /* ) */\n)",
    ]);
    const parts = this.random.pick([["catch"], ["finally"], ["catch", "finally"]]);
    const clauses = parts.map(
      (part) => `${part}${part === "catch" ? binding : ""}${this.cleanup(at)}`,
    );
    // In a block of its own, since what stands before a `try` is taken to acquire something.
    const text = `try ${this.block({ ...at, depth: at.depth + 1 })} ${clauses.join(" ")}`;
    return this.tame ? `{ ${text} }` : text;
  }

  statement(at) {
    const forms = [
      () => this.expression(at),
      () => this.expression(at),
      () => `log((${this.expression(at)}))`,
      () => `const v${this.id()} = ${this.expression(at)}`,
      () => {
        const name = `p${this.id()}`;
        return `const ${name} = ${this.work({ kind: '"free"' })}\n${this.expression(at).replace(/^\(/, ";(")}\nawait ${name}`;
      },
    ];
    if (!at.strict) forms.push(() => this.jump(at));
    if (at.depth < 3)
      forms.push(
        () => this.loop(at),
        () => this.attempt(at),
        () => this.attempt(at),
      );
    if (this.using) {
      const declare = () => `r${this.id()} = resource(${this.id()})`;
      forms.push(
        () => `await using ${this.random.times(1 + this.random.below(2), declare).join(", ")}`,
      );
    }
    return this.random.pick(forms)();
  }

  block(at) {
    const statements = this.random.times(1 + this.random.below(3), () => this.statement(at));
    // Without semicolons where the language allows, which a careless insertion would break.
    return `{${statements.map((text) => (text.startsWith("(") ? `;${text}` : text) + this.random.pick([";", "\n"])).join("")}}`;
  }
}

/** The text of a module whose default export is `async (env) => …`. */
export function generate(seed, options) {
  const generator = new Generator(seed, options);
  const at = { depth: 0, kind: '"checked"', labels: [] };
  const names = "const { work, log, begin, end, items, resource, resources } = env;";
  if (options.topLevel) {
    const body = generator.block({ ...at, top: true });
    return `const env = globalThis.envOfProgram; ${names}\n${generator.functions.join("\n")}\n${body}`;
  }
  const body = generator.random.times(3, () => generator.block(at)).join("\n");
  return `async (env) => { ${names}\n${generator.functions.join("\n")}\n${body} }`;
}
