// What the methods of `EventLoop` of the same names do. Their doc comments are there.
import type { Loop } from "../core/scheduling/loop.js";
import { perform } from "../core/scopes/operation.js";
import { checkFunction } from "../core/support/arguments.js";
import { type Command, execCommand, PIPE, shellCommand, type SpawnOptions } from "./options.js";
import { spawnChild } from "./spawn.js";
import { type SubprocessProtocol, SubprocessTransport } from "./subprocess-transport.js";

export function subprocessExec<P extends SubprocessProtocol>(
  loop: Loop,
  factory: () => P,
  program: string | URL,
  args: Iterable<string> = [],
  options: SpawnOptions = {},
): Promise<[SubprocessTransport, P]> {
  return subprocess(
    loop,
    "subprocessExec",
    factory,
    execCommand("subprocessExec()", program, args, options),
  );
}

export function subprocessShell<P extends SubprocessProtocol>(
  loop: Loop,
  factory: () => P,
  command: string,
  options: SpawnOptions = {},
): Promise<[SubprocessTransport, P]> {
  return subprocess(
    loop,
    "subprocessShell",
    factory,
    shellCommand("subprocessShell()", command, options),
  );
}

function subprocess<P extends SubprocessProtocol>(
  loop: Loop,
  method: string,
  factory: () => P,
  command: Command,
): Promise<[SubprocessTransport, P]> {
  checkFunction(`${method}(): factory`, factory);
  const { stdin = PIPE, stdout = PIPE, stderr = PIPE } = command.options;
  return perform(loop, method, () =>
    spawnChild(
      { ...command, options: { ...command.options, stdin, stdout, stderr } },
      (child): [SubprocessTransport, P] => {
        const transport = new SubprocessTransport(child);
        return [transport, transport.connect(factory)];
      },
    ),
  );
}
