// The library against other people's programs, on loopback.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { writeFileSync } from "node:fs";
import { connect } from "asyncio-ts";
import { except, real, test } from "../support/harness.js";
import {
  certificate,
  HOST,
  needs,
  scratchFolder,
  whileServing,
  withRedis,
} from "../support/network.js";
import { example, script, start } from "../support/programs.js";

const python = (argument) => start("python3", ["test/peers/echo.py", argument]);
const withPython = needs("python3");

real("our client talks to a CPython server", withPython, () =>
  whileServing(python("serve"), async (port) => {
    const [stream, data] = [await connect(HOST, port), randomBytes(8e6)];
    stream.write(data);
    stream.writeEof();
    assert.ok((await stream.read()).equals(data));
  }),
);

for (const name of ["echo-server", "echo-protocol-server"]) {
  test(`a CPython client talks to the example ${name}`, withPython, () =>
    whileServing(example(`network/${name}`, ["0"]), async (port) => {
      assert.equal((await python(String(port)).ended).stdout, "True\n");
    }),
  );
}

for (const scheme of ["http", "https"]) {
  test(
    `curl talks to the example HTTP server over ${scheme}, on one connection`,
    { ...needs("curl"), ...(scheme === "https" && except("deno")) },
    async (context) => {
      const folder = scratchFolder(context);
      const files = Object.entries(certificate()).map(
        ([name, pem]) => (writeFileSync(`${folder}/${name}`, pem), `${folder}/${name}`),
      );
      writeFileSync(`${folder}/body`, randomBytes(3e6));
      const server = example("network/http-server", ["0", ...(scheme === "https" ? files : [])]);
      await whileServing(server, async (port) => {
        const urls = ["a", "b"].map((path) => `${scheme}://${HOST}:${port}/${path}`);
        const options = [
          "-sS",
          "--noproxy",
          "*",
          "--cacert",
          files[1],
          "--data-binary",
          `@${folder}/body`,
          "-w",
          "%{num_connects}\n",
        ];
        const { stdout, stderr } = await start("curl", [...options, ...urls]).ended;
        assert.deepEqual(
          [stdout, stderr],
          ["POST /a with 3000000 bytes\n1\nPOST /b with 3000000 bytes\n0\n", ""],
        );
        const headers = await example("network/http-headers", [urls[0]], {
          env: { ...process.env, NODE_EXTRA_CA_CERTS: files[1] },
        }).ended;
        assert.equal(
          headers.stdout,
          "HTTP/1.1 200 OK\nContent-Type: text/plain\nContent-Length: 21\n",
        );
      });
      assert.equal((await server.ended).stderr, "");
    },
  );
}

test(
  "the example Redis client pipelines, and survives a timeout in the middle of a reply",
  needs("redis-server"),
  () =>
    withRedis(async (port) => {
      assert.match(
        (await example("network/redis-client", [String(port)]).ended).stdout,
        /^\[ .PONG., .pipelined. ]\n$/,
      );
      const { stdout, stderr } = await script("test/peers/redis-session.js", [String(port)]).ended;
      assert.deepEqual([stdout, stderr], ["in step\n", ""]);
    }),
);
