// Random programs that suspend in every way, and note which scope each step finds itself in.
import { seeded } from "../support/random.js";

/**
 * The text of a module whose `main` takes the helpers of `context.test.js`. Each `at` is given a
 * number of its own. With `lossy`, it also does what may lose the scope.
 */
export function generate(seed, { lossy, using }) {
  const { below, chance, pick, times } = seeded(seed);
  let count = 0;
  const at = () => `at(${count++})`;
  const name = () => `v${count++}`;

  function literal(depth) {
    if (chance(0.2)) return `async () => (${at()}, ${value(depth - 1)})`;
    return `async ${pick(["() =>", "function ()"])} { ${block(depth - 1, { async: true })} }`;
  }

  const generator = (depth) =>
    `(async function* () { ${block(depth - 1, { async: true, yields: true })} })()`;

  const handler = (depth) => `() => (${at()}, ${value(depth - 1)})`;

  /** Something to await. */
  function value(depth) {
    const plain = [
      () => "0",
      () => `ticks(${below(4)})`,
      () => `ticks(${below(4)})`,
      () => `fails(${below(3)})`,
      () => `thenable(() => ${at()})`,
    ];
    if (depth <= 0) return pick(plain)();
    const nested = [
      () => `(${literal(depth)})()`,
      () => `scope("s${count++}", ${literal(depth)})`,
      () => `scope("s${count++}", ${literal(depth)})`,
      () => `Promise.allSettled([${times(2, () => `scope("s${count++}", ${literal(depth)})`)}])`,
      () =>
        `ticks(${below(3)}).then(${handler(depth)}).${pick(["catch", "finally"])}(${handler(depth)})`,
      () => `fails(1).then(...[null, ${handler(depth)}])`,
    ];
    const losing = [
      () => `foreign(${literal(depth)})`,
      () => `foreign([${literal(depth)}][0])`,
      () => `later(() => ${at()})`,
      // One generator, resumed from other scopes, at once and in turn.
      () =>
        `(async (g) => { ${times(4, () => {
          const call = `scope("s${count++}", () => quiet(g.${pick(["next", "next", "next", "throw", "return"])}()))`;
          return `${chance(0.7) ? "await " : ""}${call};`;
        }).join(" ")} })(${generator(depth)})`,
    ];
    return pick([...plain, ...nested, ...(lossy ? losing : [])])();
  }

  const source = (depth) =>
    pick([
      () => generator(depth),
      () => generator(depth),
      () => `[${times(below(3), () => `ticks(${below(3)})`)}]`,
      () => `counter(() => ${at()}, ${chance(0.5)})`,
      () => `(function* () { try { ${at()}; yield 1; ${at()}; yield 2 } finally { ${at()} } })()`,
    ])();

  function statement(depth, where) {
    const inner = (more) => block(depth - 1, { ...where, ...more });
    const kinds = [
      () => `await ${value(depth)}`,
      () => `[${at()}, await ${value(depth)}, ${at()}]`,
      () => `quiet(${value(depth)})`,
    ];
    if (chance(0.2))
      kinds.push(
        () => `return ${value(depth)}`,
        () => "throw 0",
      );
    if (where.loop) kinds.push(() => pick(["break", "continue", `break ${where.loop}`]));
    if (where.yields)
      kinds.push(
        () => "yield",
        () => `yield ${value(0)}`,
        () => `yield* ${source(depth)}`,
      );
    if (depth > 0) {
      kinds.push(
        () => `try { ${inner()} } catch { ${inner()} }`,
        () => `try { ${inner()} } finally { ${inner()} }`,
        (loop = name()) =>
          `${loop}: for await (const x of ${source(depth)}) { ${inner({ loop })} }`,
        (loop = name()) =>
          `${loop}: for (const x of (function* () { try { yield } finally { ${at()} } })()) { ${inner({ loop })} }`,
      );
      const resource = (waits) => `${name()} = resource(() => ${at()}, ${waits && chance(0.7)})`;
      if (using)
        kinds.push(
          () => `{ await using ${times(1 + below(2), () => resource(true))}; ${inner()} }`,
          () => `{ using ${resource(false)}; await using ${name()} = null; ${inner()} }`,
        );
    }
    return pick(kinds)();
  }

  function block(depth, where) {
    const statements = times(1 + below(3), () => (depth < 0 ? "" : statement(depth, where)));
    return `${at()}; ${statements.map((each) => `${each}; ${at()}`).join("; ")}`;
  }

  const tasks = times(3, (index) => `scope("task${index}", ${literal(3)})`);
  return `export function main({ at, scope, ticks, fails, thenable, foreign, later, quiet, counter, resource }) {
    return [${tasks.join(",\n")}];
  }`;
}
