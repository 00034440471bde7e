// `top` samples over the program's own socket. A program that has none is told once, through the
// inspector, to connect to ours, in a folder that only its user can enter.
import { once } from "node:events";
import { chownSync, mkdtempSync, rmSync } from "node:fs";
import { createServer, type Socket } from "node:net";
import { constants, tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface, type Key } from "node:readline";
import { REQUESTS, type Sample } from "../inspect/remote-format.js";
import { attach, checkInspectable } from "./attach.js";
import { connectTo } from "./direct.js";
import { blockedLines, viewsOf } from "./listings.js";
import { Refusal } from "./refusal.js";
import { draw, ORDERS, type View } from "./screen.js";
import { isAlive, ownerOf } from "./target.js";
import { Terminal } from "./terminal.js";
import type { Errand } from "./visit.js";

export interface TopOptions extends Pick<View, "pid" | "sort" | "filter"> {
  port: number | undefined;
}

/** All times are in milliseconds. */
const INTERVAL = 1000;
const FIRST_SAMPLE = 200;
const UNUSUAL_SILENCE = 1500;
/** Sampling may take this share of the program's time, so a huge crowd is sampled less often. */
const SHARE = 0.05;

async function invite({ pid, port }: TopOptions): Promise<Socket> {
  checkInspectable(pid);
  const folder = mkdtempSync(join(tmpdir(), "asyncio-top-"));
  const remove = (): void => rmSync(folder, { recursive: true, force: true });
  const path = join(folder, "socket");
  const server = createServer();
  process.on("exit", remove);
  try {
    await once(server.listen(path), "listening");
    if (process.geteuid!() === 0)
      for (const each of [path, folder]) chownSync(each, ownerOf(pid), -1);
    const accepted = once(server, "connection");
    await attach({ pid, port, ask: "serve", path });
    const late = once(AbortSignal.timeout(5000), "abort").then(() => {
      throw new Refusal(
        `Process ${pid} cannot reach ${tmpdir()}. Set TMPDIR to a folder that you share.`,
      );
    });
    return (await Promise.race([accepted, late]))[0] as Socket;
  } finally {
    server.close();
    remove();
  }
}

/** Sampling needs the main thread's socket. */
async function connectDirectly(pid: number): Promise<Socket | undefined> {
  const connections = await connectTo(pid);
  const main = connections.find(({ thread, socket }) => thread === 0 && !socket.destroyed)?.socket;
  for (const { socket } of connections) if (socket !== main) socket.destroy();
  main?.write(REQUESTS.samples);
  return main;
}

/** Returns false for a key that ends the command. */
function press(view: View, text: string | undefined, { name, ctrl }: Key): boolean {
  if (ctrl === true) return name !== "c" && name !== "d";
  if (name === "escape") Object.assign(view, { filter: "", typing: false });
  else if (view.typing && name === "return") view.typing = false;
  else if (view.typing)
    view.filter = name === "backspace" ? view.filter.slice(0, -1) : view.filter + (text ?? "");
  else if (text === "/") Object.assign(view, { filter: "", typing: true });
  else if (text === "s") {
    const orders = Object.keys(ORDERS) as View["sort"][];
    view.sort = orders[(orders.indexOf(view.sort) + 1) % orders.length]!;
  } else return text !== "q";
  return true;
}

/** Asks for samples until the socket closes. A program that does not answer is asked where it is stuck. */
async function follow(
  socket: Socket,
  view: View,
  errand: Errand,
  changed: () => void,
): Promise<void> {
  let askedAt: number | undefined;
  const request = (): void => {
    askedAt = performance.now();
    socket.write(REQUESTS.nextSample);
  };
  let next = setTimeout(request, FIRST_SAMPLE);
  const watch = setInterval(() => {
    const silence = performance.now() - (askedAt ?? Infinity);
    if (silence < UNUSUAL_SILENCE) return;
    if (view.silence === undefined) {
      void attach(errand)
        .then(
          (findings) => viewsOf(findings).flatMap(blockedLines),
          (error: Error) => [error.message],
        )
        .then((lines) => (view.blocked = lines));
    }
    view.silence = silence;
    changed();
  }, INTERVAL / 4);
  const lines = createInterface({ input: socket }).on("error", () => {});
  lines.on("line", (line) => {
    const sample = JSON.parse(line) as Sample;
    askedAt = undefined;
    Object.assign(view, { sample, silence: undefined, blocked: [] });
    next = setTimeout(request, Math.max(INTERVAL, sample.cost / SHARE));
    changed();
  });
  await new Promise((resolve) => socket.on("error", () => {}).on("close", resolve));
  clearTimeout(next);
  clearInterval(watch);
}

export async function top(options: TopOptions): Promise<void> {
  if (!process.stdin.isTTY || !process.stdout.isTTY) {
    throw new Refusal("top needs a terminal. For a file or a pipe, use ps or pstree.");
  }
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) {
    process.on(signal, () => process.exit(128 + constants.signals[signal]));
  }
  const { pid, port } = options;
  const direct = await connectDirectly(pid);
  const socket = direct ?? (await invite(options));
  const view: View = {
    ...options,
    sample: undefined,
    typing: false,
    silence: undefined,
    blocked: [],
  };
  const show = (): void => terminal.show(draw(view, terminal.height));
  const terminal = new Terminal(
    (text, key) => (press(view, text, key) ? show() : process.exit()),
    show,
  );
  show();
  await follow(socket, view, { pid, port, ask: "snapshot", prepared: direct !== undefined }, show);
  terminal.restore();
  console.log(
    `Process ${options.pid} has ${isAlive(options.pid) ? "closed the connection" : "ended"}.`,
  );
}
