import { execFileSync, spawnSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { existsSync, mkdtempSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { networkInterfaces, tmpdir } from "node:os";
import { Future, openConnection, startServer } from "asyncio-ts";
import { EMULATOR, notUnderWine, WINDOWS } from "./harness.js";
import { RUN_FILE, start } from "./programs.js";

export const HOST = "127.0.0.1";

export const hasIpv6 = Object.values(networkInterfaces())
  .flat()
  .some(({ address }) => address === "::1");

export const portOf = (server) => server.addresses[0].port;

/** Both ends of a real connection, each as [reader, writer]. The run closes them. */
export async function connected(serverOptions, clientOptions) {
  const accepted = new Future();
  const server = await startServer((...ends) => accepted.setResult(ends), HOST, 0, serverOptions);
  const near = await openConnection(HOST, portOf(server), clientOptions);
  const far = await accepted;
  server.close();
  return [near, far];
}

export async function echo(reader, writer) {
  while (!reader.atEof) await writer.write(await reader.read(65_536));
}

/** A port that nothing listens on. */
export async function freePort() {
  const server = await startServer(() => {}, HOST, 0);
  const port = portOf(server);
  server.close();
  return port;
}

export function scratchFolder(context) {
  const folder = mkdtempSync(`${tmpdir()}/aio-`);
  // Windows holds a folder for a moment after the last process in it has ended.
  context.after(() => rmSync(folder, { recursive: true, force: true, maxRetries: 10 }));
  return folder;
}

/** A new address for a Unix server: a socket file, or on Windows a named pipe. */
export const socketPath = (context) =>
  WINDOWS ? `\\\\.\\pipe\\${randomUUID()}` : `${scratchFolder(context)}/socket`;

/** Under Wine there is no openssl, so scripts/emulators.js runs it for us. */
function askForCertificate(folder, names) {
  const path = `${folder}/${randomUUID()}`;
  writeFileSync(path, JSON.stringify(names));
  renameSync(path, `${path}.request`);
  for (let tries = 0; tries < 6000 && !existsSync(`${path}.request.answer`); tries++)
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20);
  return readFileSync(`${path}.request.answer`);
}

/** A self-signed key and certificate, made by the example's helper. */
export function certificate(names) {
  const [wanted, folder] = [names ? [names] : [], process.env.TEST_CERTIFICATES];
  if (folder) return JSON.parse(askForCertificate(folder, wanted));
  const args = [...RUN_FILE, "test/support/print-certificate.js", ...wanted];
  return JSON.parse(execFileSync(process.execPath, args));
}

/** Test options that skip, and say so, when a command fails. Under `REQUIRE_PEERS` that is an error. */
export function needs(command) {
  if (EMULATOR === "wine") return notUnderWine(`it needs ${command}`);
  if (spawnSync(command, ["--version"]).status === 0) return {};
  if (process.env.REQUIRE_PEERS) throw new Error(`${command} is required, and does not run.`);
  return { skip: `${command} is not installed` };
}

/** Runs `use` while a started process serves, and then ends that process. */
export async function whileServing(running, use) {
  try {
    return await use(Number((await running.printed(/port[ =](\d+)/i))[1]));
  } finally {
    running.child.kill();
    await running.ended;
  }
}

export async function withRedis(use) {
  const port = await freePort();
  const redis = start("redis-server", ["--port", String(port), "--bind", HOST, "--save", ""], {
    cwd: tmpdir(),
  });
  return whileServing(redis, () => redis.printed(/Ready to accept/).then(() => use(port, redis)));
}
