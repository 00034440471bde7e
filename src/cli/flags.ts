// What a process's flags say of its inspector. Which words Node took as its own cannot be known from
// outside, so any word that would make the inspector unsafe counts.
import { readFileSync } from "node:fs";
import { isAbsolute } from "node:path";
import { Unsafe } from "./refusal.js";
import { commandLineOf, environmentOf } from "./target.js";

const DEFAULT_PORT = 9229;
const LOOPBACK = ["127.0.0.1", "localhost", "[::1]"];

interface Flag {
  name: string;
  /** What follows `=`. */
  joined: string | undefined;
  /** That, or else the next word. */
  value: string;
}

function flagsOf(pid: number): Flag[] {
  const options = (environmentOf(pid, "NODE_OPTIONS") ?? "").replace(/["\\]/g, "").split(/\s+/);
  return [...options, ...commandLineOf(pid)].flatMap((word, index, words) => {
    const [, name, joined] = /^--([^=]+)(?:=(.*))?$/s.exec(word) ?? [];
    if (name === undefined) return [];
    return { name: name.replaceAll("_", "-"), joined, value: joined ?? words[index + 1] ?? "" };
  });
}

function addressIn({ name, joined, value }: Flag): { host?: string; port?: number } {
  const text = /^(inspect|debug)-port$/.test(name)
    ? value
    : /^inspect(-brk|-brk-node|-wait)?$/.test(name) && joined;
  const [, host, port] = /^(?:(.*?):?)??(?:(?<=^|:)(\d+))?$/.exec(text || "") ?? [];
  return { ...(host && { host }), ...(port && { port: Number(port) }) };
}

/** Port 0 is any free one. */
export function inspectorPort(pid: number): number {
  return flagsOf(pid).reduce((port, flag) => addressIn(flag).port ?? port, DEFAULT_PORT);
}

/** The file from which this flag makes Node take more flags, if it does. */
function fileIn({ name, joined, value }: Flag): string | undefined {
  if (name === "experimental-default-config-file") return joined ?? "node.config.json";
  return /^(env-file(-if-exists)?|(experimental-)?config-file)$/.test(name) ? value : undefined;
}

function mayHoldFlags(pid: number, file: string, optional: boolean): boolean {
  try {
    const text = readFileSync(`/proc/${pid}/${isAbsolute(file) ? "root" : "cwd"}/${file}`, "utf8");
    return /(--|")(inspect|debug[-_]port|(experimental[-_])?permission)/.test(text);
  } catch (error) {
    return !optional || (error as NodeJS.ErrnoException).code !== "ENOENT";
  }
}

/** Throws unless the flags can all be seen, and allow an inspector that is private and can be closed. */
export function checkFlags(pid: number): void {
  // A title is written over the whole command line, and the rest of that is filled with zeros.
  const [program = "", ...rest] = commandLineOf(pid);
  if (rest.every((word) => word === "") && (rest.length > 0 || !/(^|\/)node$/.test(program))) {
    throw new Unsafe(
      `Process ${pid} has set its title, which hides the flags that say where its inspector would listen.`,
    );
  }
  for (const flag of flagsOf(pid)) {
    const { host } = addressIn(flag);
    if (host !== undefined && !LOOPBACK.includes(host)) {
      throw new Unsafe(
        `The inspector of process ${pid} would listen on ${host}, which others may reach.`,
      );
    }
    if (flag.name === "inspect-publish-uid" && !flag.value.split(",").includes("http")) {
      throw new Unsafe(
        `With --inspect-publish-uid=${flag.value}, the inspector of process ${pid} could not be closed again.`,
      );
    }
    if (/^(experimental-)?permission$/.test(flag.name))
      throw new Unsafe(`Process ${pid} runs with --${flag.name}, which restricts its inspector.`);
    const file = fileIn(flag);
    if (file !== undefined && mayHoldFlags(pid, file, flag.name.endsWith("if-exists")))
      throw new Unsafe(`Process ${pid} may have taken flags for its inspector from ${file}.`);
  }
}
