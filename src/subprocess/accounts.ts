import { checkInteger, outOfRange } from "../core/support/arguments.js";
import { node } from "../core/support/builtins.js";

/**
 * The id of a user or group. Node cannot look a name up, so `getent` does, which knows all of the
 * system's sources of accounts.
 */
export function accountId(
  what: string,
  database: "passwd" | "group",
  account: number | string | undefined,
): number | undefined {
  if (typeof account !== "string") {
    if (account !== undefined) checkInteger(what, account, 0, 2 ** 31 - 1);
    return account;
  }
  const unknown = (): Error => outOfRange(what, "an id, or a name that this system knows", account);
  if (!/^[^-\0][^\0]*$/.test(account)) throw unknown();
  // The caller's PATH has no say in who the child runs as.
  const { stdout, error } = node.childProcess.spawnSync("getent", [database, account], {
    env: { PATH: "/usr/bin:/bin:/run/current-system/sw/bin" },
    encoding: "utf8",
    timeout: 5000,
  });
  if (error !== undefined)
    throw new Error(`${what}: getent could not look up "${account}". Give its id instead.`, {
      cause: error,
    });
  const [name, , id] = stdout.split(":");
  if (name !== account) throw unknown();
  return Number(id);
}
