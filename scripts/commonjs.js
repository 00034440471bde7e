// Turns a chunk that Rolldown wrote as an ES module into CommonJS. Rolldown's own CommonJS reads each
// name of another chunk through a getter, at every use, which the hot paths cannot afford.

const fields = (names, flip) => names.replace(/([\w$]+) as ([\w$]+)/g, flip ? "$2: $1" : "$1: $2");

/** An ES module that a bundler makes of this has no `require` for Node's own modules. */
const load = (from) =>
  from.startsWith("node:")
    ? `process.getBuiltinModule("${from}")`
    : `require("${from.replace(/^(\..*)\.js$/, "$1.cjs")}")`;

export function toCommonJs({ code, fileName, exports }) {
  const result = code
    .replace(/^import "(.*)";$/gm, (_, from) => `${load(from)};`)
    .replace(
      /^import \{(.*)\} from "(.*)";$/gm,
      (_, names, from) => `const {${fields(names)}} = ${load(from)};`,
    )
    .replace(/^export \{(.*)\};$/m, (_, names) => `module.exports = {${fields(names, true)}};`);
  const [left] = /^(import|export) .*/m.exec(result) ?? [];
  if (left) throw new Error(`${fileName} has a line that cannot be made CommonJS: ${left}`);
  // The importer gets a copy of each value, and would miss a later assignment.
  const changing = code.match(/(?<=^let )[\w$]+/gm)?.find((name) => exports.includes(name));
  if (changing) throw new Error(`${fileName} exports the variable ${changing}. Export a function.`);
  return `"use strict";\n${result}`;
}
