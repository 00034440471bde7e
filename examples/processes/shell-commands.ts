// Three shell commands at once. Text goes into a command through shellQuote.
import { createSubprocessShell, gather, PIPE, run, shellQuote, STDOUT } from "asyncio-ts";

async function shell(command: string) {
  const child = await createSubprocessShell(command, { stdout: PIPE, stderr: STDOUT });
  const [output] = await child.communicate();
  return `${child.returnCode}: ${String(output).trim()}`;
}

const commands = [
  "sleep 0.2; echo slow",
  `echo ${shellQuote("it's $HOME; really")}`,
  "echo oops >&2; exit 3",
];
console.log((await run(() => gather(commands.map((command) => () => shell(command))))).join("\n"));
