// What BullMQ has no call for, or none that is cheap with large jobs or many.
import type { Queue, RedisClient } from "bullmq";
import { joined, KEEP_SECONDS, type Receipt, receipt, type Stored } from "./format.js";
import type { Clients } from "./redis.js";

/** Characters in one part of a result. No Redis refuses so few, and other commands get in between. */
export const PART = 256 * 1024;

export type JobState = "waiting" | "running" | "completed" | "failed" | "gone";

/** KEYS[1] is the start of all the queue's keys. A client may be shared, so a changed script needs a new name. */
const SCRIPTS = {
  asyncioStates: `
    local states = {}
    for i, id in ipairs(ARGV) do
      local job = KEYS[1] .. id
      if redis.call("EXISTS", job) == 0 then
        states[i] = redis.call("HEXISTS", job .. ":result", "parts") == 1 and "completed" or "gone"
      elseif redis.call("HEXISTS", job, "finishedOn") == 1 then
        states[i] = redis.call("HEXISTS", job, "returnvalue") == 1 and "completed" or "failed"
      else
        states[i] = redis.call("EXISTS", job .. ":lock") == 1 and "running" or "waiting"
      end
    end
    return states`,

  asyncioRemoveWaiting: `
    local unwanted, left, removed = {}, 0, {}
    for _, id in ipairs(cjson.decode(ARGV[1])) do
      unwanted[id] = true
      left = left + 1
    end
    for _, name in ipairs({ "wait", "paused" }) do
      local list, before = KEYS[1] .. name, #removed
      local last = redis.call("LLEN", list) - 1
      while last >= 0 and left > 0 do
        local first = math.max(last - 999, 0)
        for i, id in ipairs(redis.call("LRANGE", list, first, last)) do
          if unwanted[id] then
            -- Deleting comes first, since a full Redis lets a script go on only once it has written.
            redis.call("DEL", KEYS[1] .. id, KEYS[1] .. id .. ":result")
            redis.call("LSET", list, first + i - 1, "asyncio:removed")
            removed[#removed + 1] = id
            left = left - 1
          end
        end
        last = first - 1
      end
      if #removed > before then redis.call("LREM", list, before - #removed, "asyncio:removed") end
    end
    return removed`,

  // A server that has lost the job's lock must not mix its parts with those of the next.
  // The parts before a refused one go at once, since they keep Redis full for every other job.
  asyncioStorePart: `
    local job = KEYS[1] .. ARGV[1]
    if redis.call("GET", job .. ":lock") ~= ARGV[2] then return 0 end
    local result, index, parts = job .. ":result", tonumber(ARGV[3]), tonumber(ARGV[4])
    local reply = redis.pcall("HSET", result, index, ARGV[5])
    if type(reply) == "table" then
      redis.call("DEL", result)
      return reply
    end
    if index == parts - 1 then redis.call("HSET", result, "parts", parts)
    else redis.call("HDEL", result, "parts") end
    redis.call("EXPIRE", result, ARGV[6])
    return 1`,

  // GETBIT checks its offset against proto-max-bulk-len, and managed services forbid CONFIG GET.
  asyncioFits: `
    local reply = redis.pcall("GETBIT", KEYS[1] .. "asyncio:none", ARGV[1])
    return type(reply) == "table" and string.find(reply.err, "out of range") and 0 or 1`,

  // A script, so that a cluster asks the queue's own node.
  asyncioMemory: `
    local info = redis.pcall("INFO", "memory")
    return type(info) == "string" and info or ""`,
};

/** A value would fit into an empty Redis, but not beside what is there now. */
class NoRoomError extends RangeError {}

/** Whether Redis may take the same value once other jobs have gone. */
export function isFull(error: Error): boolean {
  return error instanceof NoRoomError || error.message.startsWith("OOM ");
}

type Owner = Pick<Queue, "getBackend" | "toKey">;

export class Store {
  readonly #owner: Owner;
  readonly #clients: Clients;
  #client: Promise<RedisClient> | undefined;

  constructor(owner: Owner, clients: Clients) {
    this.#owner = owner;
    this.#clients = clients;
  }

  async #ask<T>(request: (client: RedisClient) => Promise<T>): Promise<T> {
    this.#client ??= this.#owner.getBackend().client.then((client) => {
      for (const [name, lua] of Object.entries(SCRIPTS))
        client.defineCommand(name, { numberOfKeys: 1, lua });
      return client;
    });
    const reply = await request(await this.#client);
    this.#clients.heard();
    return reply;
  }

  #run<T>(script: keyof typeof SCRIPTS, args: (string | number)[]): Promise<T> {
    return this.#ask<T>((client) => client.runCommand(script, [this.#owner.toKey(""), ...args]));
  }

  #field(key: string, field: string): Promise<string | null> {
    return this.#ask((client) => client.hget(this.#owner.toKey(key), field));
  }

  /** Reads neither arguments nor results. */
  states(ids: string[]): Promise<JobState[]> {
    return this.#run("asyncioStates", ids);
  }

  /** Removes those that wait, in one pass over the queue, and gives their ids. BullMQ takes a pass for each. */
  removeWaiting(ids: string[]): Promise<string[]> {
    return this.#run("asyncioRemoveWaiting", [JSON.stringify(ids)]);
  }

  /** Redis answers a value that is too long by hanging up, and the client then sends it again for ever. */
  async checkFits(stored: Stored): Promise<void> {
    if (stored.payload.length <= PART) return;
    const size = JSON.stringify({ ...stored, payload: "" }).length + stored.payload.length;
    if ((await this.#run("asyncioFits", [(size - 1) * 8])) === 0)
      throw new RangeError(`${size} bytes in base64 is more than its proto-max-bulk-len allows.`);
    await this.#checkRoom(size);
  }

  /** A value that is sent in vain fills Redis on its way, and then other jobs are refused too. */
  async #checkRoom(size: number): Promise<void> {
    const info = await this.#run<string>("asyncioMemory", []);
    const bytes = (field: string) => Number(RegExp(`^${field}:(\\d+)`, "m").exec(info)?.[1] ?? 0);
    const most = bytes("maxmemory");
    if (most === 0) return;
    if (size > most)
      throw new RangeError(`${size} bytes in base64 is more than its maxmemory allows.`);
    const room = most - bytes("used_memory") + bytes("mem_not_counted_for_evict");
    if (size > room && info.includes("maxmemory_policy:noeviction"))
      throw new NoRoomError(`${size} bytes in base64 is more than is left of its maxmemory.`);
  }

  async putResult(id: string, token: string, { payload }: Stored): Promise<Receipt> {
    const parts = Math.ceil(payload.length / PART);
    if (parts > 1) await this.#checkRoom(payload.length);
    for (let index = 0; index < parts; index++) {
      const part = payload.slice(index * PART, (index + 1) * PART);
      // Without the lock, BullMQ refuses the receipt too, and runs the job again.
      const args = [id, token, index, parts, part, KEEP_SECONDS];
      if ((await this.#run("asyncioStorePart", args)) === 0) break;
    }
    return receipt(parts);
  }

  /** `returned` is the job's return value, if an event has brought it. */
  async result(id: string, returned?: Stored | Receipt | null): Promise<Stored> {
    if (returned === undefined) {
      const parts = await this.#field(`${id}:result`, "parts");
      returned =
        parts === null
          ? (JSON.parse(await this.#required(id, "returnvalue")) as Stored | Receipt | null)
          : receipt(Number(parts));
    }
    const count = (returned as Partial<Receipt> | null)?.parts;
    if (count === undefined) return returned as Stored;
    const parts = [];
    while (parts.length < count)
      parts.push(await this.#required(`${id}:result`, String(parts.length)));
    return joined(parts);
  }

  async #required(key: string, field: string): Promise<string> {
    const value = await this.#field(key, field);
    if (value === null) throw new Error("it has expired, or was removed from Redis");
    return value;
  }

  failedReason(id: string): Promise<string> {
    return this.#required(id, "failedReason");
  }

  deleteResult(id: string): Promise<unknown> {
    return this.#ask((client) => client.del(this.#owner.toKey(`${id}:result`)));
  }
}
