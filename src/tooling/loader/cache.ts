// Rewritten files on disk. Whatever goes wrong here costs only time.
import { randomUUID } from "node:crypto";
import {
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

const MOST_BYTES = 128 * 2 ** 20;
/** What even the smallest file takes on disk. */
const BLOCK = 4096;
/** Ends each entry, so that one which a crash has cut short is not taken for code. */
const END = "\n// end of entry";

function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

/** The entries are run as code, so nobody else may be able to write them. */
function privateFolder(): string | undefined {
  // Windows has no user ids, and gives each user a temporary folder.
  const user = process.geteuid?.();
  const path = join(tmpdir(), `asyncio-ts-${user ?? "cache"}`);
  attempt(() => mkdirSync(path, { mode: 0o700 }));
  const stats = attempt(() => lstatSync(path));
  if (!stats?.isDirectory()) return undefined;
  return user === undefined || (stats.uid === user && (stats.mode & 0o077) === 0)
    ? path
    : undefined;
}

let checked: { folder: string | undefined; at: number } | undefined;

/** Looks again after a pause, since a cleaner may remove the folder and free its name for others. */
function currentFolder(): string | undefined {
  const now = process.uptime();
  if (checked === undefined || now - checked.at > 0.1)
    checked = { folder: privateFolder(), at: now };
  return checked.folder;
}

/** Keeps the newest entries, and leaves room for what is written before the next time. */
function prune(folder: string): void {
  const entries = readdirSync(folder).flatMap((name) => {
    const path = join(folder, name);
    const stats = lstatSync(path, { throwIfNoEntry: false });
    return stats ? [{ path, size: stats.size + BLOCK, time: stats.mtimeMs }] : [];
  });
  let total = 0;
  for (const { path, size } of entries.sort((a, b) => b.time - a.time)) {
    total += size;
    if (total > MOST_BYTES * 0.75) attempt(() => rmSync(path));
  }
}

let roomLeft = 0;

function store(folder: string, key: string, text: string): void {
  roomLeft -= text.length + BLOCK;
  if (roomLeft < 0) {
    roomLeft = MOST_BYTES * 0.25;
    prune(folder);
  }
  // A reader sees a whole entry or none, however many processes write it at once.
  const draft = join(folder, randomUUID());
  try {
    writeFileSync(draft, text + END, { flag: "wx", mode: 0o600 });
    renameSync(draft, join(folder, key));
  } catch {
    rmSync(draft, { force: true });
  }
}

export function cached(key: string, make: () => string): string {
  const folder = currentFolder();
  if (folder === undefined) return make();
  const entry = attempt(() => readFileSync(join(folder, key), "utf8"));
  if (entry?.endsWith(END)) return entry.slice(0, -END.length);
  const text = make();
  attempt(() => store(folder, key, text));
  return text;
}
