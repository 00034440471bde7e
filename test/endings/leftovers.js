// What a case has left behind. Each case has a folder, which its processes carry in their environment.
import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";

/** What `look` gives for each entry of a folder in /proc, where entries come and go. */
function survey(folder, look) {
  return readdirSync(folder).flatMap((entry) => {
    try {
      return look(`${folder}/${entry}`, entry) || [];
    } catch {
      return [];
    }
  });
}

export const processesOf = (folder) =>
  survey("/proc", (path, pid) => {
    if (!/^\d+$/.test(pid) || Number(pid) === process.pid) return false;
    return readFileSync(`${path}/environ`, "latin1").includes(`ENDING_FOLDER=${folder}\0`) && pid;
  }).map(Number);

export const zombies = () =>
  survey("/proc", (path) => {
    const isOurs = readFileSync(`${path}/stat`, "latin1").includes(`) Z ${process.pid} `);
    return isOurs && "a zombie";
  });

export const descriptors = () =>
  survey("/proc/self/fd", (path) => /^(socket|pipe|anon_inode):.*/.exec(readlinkSync(path))?.[0]);

export const onTheMachine = (folder) => [
  ...processesOf(folder).map(() => "a process"),
  ...readdirSync(folder, { withFileTypes: true })
    .filter((entry) => entry.isSocket())
    .map(() => "a socket file"),
];

/** Nothing announces that these have gone, so this looks until only what is `allowed` remains. */
export async function remaining(look, allowed) {
  const patience = performance.now() + 4000;
  for (;;) {
    const left = look().filter((item) => !allowed.includes(item));
    if (left.length === 0 || performance.now() > patience) return left;
    await delay(20);
  }
}
