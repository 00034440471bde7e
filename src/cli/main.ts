#!/usr/bin/env node
import { parseArgs } from "node:util";
import { plain } from "../inspect/format.js";
import { runVisit, VISIT } from "./attach.js";
import { ps, pstree, rowsOf, toJson, viewsOf } from "./listings.js";
import { look } from "./look.js";
import { Refusal } from "./refusal.js";
import { ORDERS, type View } from "./screen.js";
import { top } from "./top.js";

const USAGE = `Shows what the tasks of a running program are waiting for.

  asyncio-ts pstree <pid> [--json]   the task tree of every loop
  asyncio-ts ps <pid> [--json]       a table, with the longest wait first
  asyncio-ts top <pid> [--sort count|age|name] [--filter text]
                                     a live view

  --port <port>   the program's inspector is open already, on a port that its flags do not name

Start the program with ASYNCIO_INSPECT=1. On Linux, most programs can be looked into without it.`;

class Misuse extends Error {}

const OPTIONS = {
  json: { type: "boolean" },
  sort: { type: "string" },
  filter: { type: "string" },
  port: { type: "string" },
  help: { type: "boolean", short: "h" },
} as const;

function wholeNumber(what: string, text: string | undefined, most: number): number {
  if (/^[1-9]\d*$/.test(text ?? "") && Number(text) <= most) return Number(text);
  throw new Misuse(
    `The ${what} must be a number from 1 to ${most}, but got ${text === undefined ? "none" : `"${text}"`}.`,
  );
}

function parse(args: string[]) {
  try {
    return parseArgs({ args, options: OPTIONS, allowPositionals: true });
  } catch (error) {
    throw new Misuse((error as Error).message);
  }
}

async function main(args: string[]): Promise<void> {
  if (args[0] === VISIT) return await runVisit(args[1]!);
  const { values, positionals } = parse(args);
  const [command, pidText, extra] = positionals;
  if (values.help === true || command === "help") return console.log(USAGE);
  if (command !== "ps" && command !== "pstree" && command !== "top") {
    throw new Misuse(
      command === undefined ? "Give a command." : `There is no command "${command}".`,
    );
  }
  if (extra !== undefined) throw new Misuse(`Give one pid, but "${extra}" follows it.`);
  const misplaced = (command === "top" ? ["json"] : ["sort", "filter"]).find(
    (name) => name in values,
  );
  if (misplaced !== undefined) throw new Misuse(`${command} has no option --${misplaced}.`);
  const pid = wholeNumber("pid", pidText, 2 ** 31 - 1);
  const port = values.port === undefined ? undefined : wholeNumber("port", values.port, 65_535);
  if (command === "top") {
    const { sort = "count", filter = "" } = values;
    if (!Object.hasOwn(ORDERS, sort))
      throw new Misuse(`--sort must be count, age or name, but got "${sort}".`);
    return await top({ pid, port, sort: sort as View["sort"], filter });
  }
  const threads = viewsOf(await look(pid, port, (reason) => console.error(plain(reason))));
  if (values.json !== true) return console.log(command === "ps" ? ps(threads) : pstree(threads));
  if (command === "pstree") return console.log(toJson({ pid, threads }));
  const blocked = threads.flatMap(({ thread, blockedAt }) =>
    blockedAt === null ? [] : { thread, blockedAt },
  );
  console.log(toJson({ pid, blocked, waits: rowsOf(threads) }));
}

main(process.argv.slice(2)).catch((error: unknown) => {
  if (!(error instanceof Refusal || error instanceof Misuse)) throw error;
  console.error(plain(error.message) + (error instanceof Misuse ? `\n\n${USAGE}` : ""));
  process.exitCode = error instanceof Misuse ? 2 : 1;
});
