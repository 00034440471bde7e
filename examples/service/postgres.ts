// A throwaway Postgres server, for when DATABASE_URL is not set.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter } from "node:path";
import { runProcess } from "asyncio-ts";

/** Runs until stdin closes, so the server and its files go however this process ends. */
const SCRIPT = `
  trap '' PIPE
  "$2/initdb" -D data -U postgres -A trust -E UTF8 --no-locale --no-sync >/dev/null &&
  "$2/pg_ctl" -D data -s -l log -o "-h '' -p 5432 -k '$1'" start && echo ready && read _
  "$2/pg_ctl" -D data -s stop || cat log >&2
  rm -rf "$1"`;

const PROGRAMS = ["initdb", "pg_ctl", "postgres"];

/** Debian keeps the server's programs off the PATH, in a folder for each version. */
const DEBIAN = "/usr/lib/postgresql";

/** The folder of Postgres's programs: the machine's own, or conda-forge's, put into `folder`. */
async function findPrograms(folder: string) {
  const path = process.env.PATH?.split(delimiter) ?? [];
  const versions = existsSync(DEBIAN) ? readdirSync(DEBIAN).sort((a, b) => +b - +a) : [];
  const places = [...path, ...versions.map((version) => `${DEBIAN}/${version}/bin`)];
  const installed = places.find((place) =>
    PROGRAMS.every((name) => existsSync(`${place}/${name}`)),
  );
  if (installed) return installed;
  if (!path.some((place) => existsSync(`${place}/micromamba`)))
    throw new Error("There is no Postgres here. Install it or micromamba, or set DATABASE_URL.");

  console.log("Fetching Postgres from conda-forge");
  const prefix = `${folder}/programs`;
  const source = ["--override-channels", "--channel=conda-forge", "postgresql>=14"];
  const args = ["create", "--yes", "--always-copy", "--prefix", prefix, ...source];
  await runProcess("micromamba", args, { check: true });
  return `${prefix}/bin`;
}

export async function startPostgres() {
  const folder = mkdtempSync(`${tmpdir()}/notes-`);
  const programs = await findPrograms(folder).catch((error: unknown) => {
    rmSync(folder, { recursive: true });
    throw error;
  });

  // Postgres refuses to run as root, so then the folder goes to the user "nobody".
  const account = process.getuid?.() === 0 ? { uid: 65_534, gid: 65_534 } : undefined;
  if (account) execFileSync("chown", ["-R", `${account.uid}:${account.gid}`, folder]);

  // Detached, so that Ctrl-C does not reach the database before the last request has finished.
  const child = spawn("sh", ["-c", SCRIPT, "sh", folder, programs], {
    cwd: folder,
    detached: true,
    stdio: ["pipe", "pipe", "inherit"],
    ...account,
  });
  const exited = once(child, "exit");
  const ready = await Promise.race([once(child.stdout, "data"), exited.then(() => false)]);
  if (!ready) throw new Error("Postgres did not start. Set DATABASE_URL to use one that runs.");
  return {
    url: `postgres://postgres@${encodeURIComponent(folder)}:5432/postgres`,
    async [Symbol.asyncDispose]() {
      child.stdin.end();
      await exited;
    },
  };
}
