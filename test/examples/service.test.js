import assert from "node:assert/strict";
import { chmodSync, readdirSync } from "node:fs";
import { notEmulated, onNode, test } from "../support/harness.js";
import { until } from "../support/moments.js";
import { HOST, scratchFolder, whileServing } from "../support/network.js";
import { busyConnections, column, needsPostgres, startPostgres } from "../support/postgres.js";
import { example } from "../support/programs.js";
import { GET, rawClient } from "../support/http.js";
import { seeded } from "../support/random.js";

const options = { ...needsPostgres(), ...onNode };
const underLoad = { ...options, ...notEmulated("its deadlines would pass") };
const service = (env) =>
  example("service/main", [], { env: { ...process.env, PORT: "0", ...env } });

const post = (port, text, signal) =>
  fetch(`http://${HOST}:${port}/notes`, {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify({ text }),
    signal,
  });
const summary = (port, id) => fetch(`http://${HOST}:${port}/notes/${id}/summary`);

async function assertStoppedCleanly(running) {
  const { stdout, stderr, signal } = await running.ended;
  assert.deepEqual([stderr, signal], ["", "SIGTERM"]);
  assert.match(stdout, /Stopped\n$/);
}

async function withService(use, env) {
  const { url, stop } = await startPostgres();
  try {
    const running = service({ DATABASE_URL: url, ...env });
    await whileServing(running, (port) => use({ url, port, running }));
    await assertStoppedCleanly(running);
  } finally {
    await stop();
  }
}

test("the service loses nothing to a SIGTERM under load", underLoad, () =>
  withService(async ({ url, port, running }) => {
    const acknowledged = [];
    const streams = { open: 0, whole: 0, openAtSignal: 0 };
    // A request that the service never took gets no response at all.
    const refused = () => assert.ok(running.child.killed, "a request failed before the signal");

    async function client(number) {
      for (let round = 0; round < 5000; round++) {
        const text = `note ${round} of client ${number} in eight words`;
        const created = await post(port, text).catch(refused);
        if (!created) return;
        assert.equal(created.status, 201);
        const { id } = await created.json();
        acknowledged.push(text);
        if (number % 2 === 0) continue;

        const stream = await summary(port, id).catch(refused);
        if (!stream) return;
        streams.open++;
        if (streams.whole >= 20 && !running.child.killed) {
          streams.openAtSignal = streams.open;
          running.child.kill("SIGTERM");
        }
        assert.deepEqual([stream.status, await stream.text()], [200, `${text}\n`]);
        streams.open--;
        streams.whole++;
      }
    }

    await Promise.all(Array.from({ length: 24 }, (_, number) => client(number)));
    await running.ended;
    assert.ok(streams.openAtSignal > 0);
    assert.deepEqual(
      await column(url, "SELECT text FROM notes ORDER BY text"),
      acknowledged.sort((a, b) => (a < b ? -1 : 1)),
    );
  }),
);

test("under the loader, it loses nothing to clients that leave and a SIGTERM", underLoad, () =>
  withService(
    async ({ url, port, running }) => {
      const random = seeded(1);
      const acknowledged = [];
      let left = 0;
      const sentWhole = [];

      /** It hangs up once its request is out, or in the middle of a summary. */
      async function leaver(text) {
        const body = JSON.stringify({ text });
        const head =
          random.chance(0.5) && acknowledged.length > 0
            ? GET("/notes/1/summary")
            : `POST /notes HTTP/1.1\r\nHost: a\r\ncontent-type: application/json\r\ncontent-length: ${body.length}\r\n\r\n${body}`;
        const socket = rawClient(port, head);
        if (head.startsWith("GET")) socket.once("data", () => socket.destroy());
        else socket.end();
        await socket.received;
        if (!running.child.killed && head.startsWith("POST")) sentWhole.push(text);
        left++;
      }

      async function client(number) {
        for (let round = 0; !running.child.killed; round++) {
          const text = `note ${round} of client ${number}`;
          if (number % 2 === 0) await leaver(text);
          else if (
            (await post(port, text).catch(() => assert.ok(running.child.killed)))?.status === 201
          )
            acknowledged.push(text);
          else assert.ok(running.child.killed);
          if (left >= 200 && !running.child.killed) running.child.kill("SIGTERM");
        }
      }

      await Promise.all(Array.from({ length: 16 }, (_, number) => client(number)));
      await running.ended;
      const stored = await column(url, "SELECT text FROM notes");
      assert.ok(sentWhole.length > 0 && acknowledged.length > 0);
      assert.equal(new Set(stored).size, stored.length);
      assert.deepEqual(
        [...acknowledged, ...sentWhole].filter((text) => !stored.includes(text)),
        [],
      );
    },
    { NODE_OPTIONS: "--import asyncio-ts/register" },
  ),
);

test("the service stops a query when its client leaves or its deadline passes", options, () =>
  withService(async ({ url, port }) => {
    await column(
      url,
      `CREATE FUNCTION slow() RETURNS trigger LANGUAGE plpgsql
         AS 'BEGIN PERFORM pg_sleep(99); RETURN NULL; END';
       CREATE TRIGGER slow AFTER INSERT ON notes FOR EACH ROW EXECUTE FUNCTION slow()`,
    );
    const inserting = async () => (await busyConnections(url)).some((sql) => /INSERT/.test(sql));
    const leaver = new AbortController();
    const left = assert.rejects(post(port, "left", leaver.signal));
    await until(inserting);
    leaver.abort();
    await left;
    await until(async () => !(await inserting()));

    assert.equal((await post(port, "late")).status, 504);
    assert.equal(await inserting(), false);
    assert.deepEqual(await column(url, "SELECT text FROM notes"), []);
  }),
);

test("the service starts a database of its own, and leaves nothing", options, async (context) => {
  const folder = scratchFolder(context);
  chmodSync(folder, 0o1777);
  const running = service({ DATABASE_URL: "", TMPDIR: folder, TSX_DISABLE_CACHE: "1" });
  const databases = () => readdirSync(folder).filter((name) => name.startsWith("notes-"));
  await whileServing(running, async (port) => {
    assert.deepEqual(await (await post(port, "Buy milk")).json(), { id: 1, text: "Buy milk" });
    assert.equal(await (await summary(port, 1)).text(), "Buy milk\n");
    const refusals = [await post(port, 7), await summary(port, 2), await summary(port, "x")];
    assert.deepEqual(
      refusals.map(({ status }) => status),
      [400, 404, 404],
    );
    assert.equal(databases().length, 1);
  });
  await assertStoppedCleanly(running);
  assert.deepEqual(databases(), []);
});
