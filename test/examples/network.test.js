import assert from "node:assert/strict";
import { connect } from "asyncio-ts";
import { notUnderWine, posix, real, test } from "../support/harness.js";
import { HOST, whileServing } from "../support/network.js";
import { example, printsExactly } from "../support/programs.js";

printsExactly({
  "network/udp-echo": /^Hello over UDP\n$/,
});
printsExactly(
  { "network/starttls": /^You said a secret under TLSv1.3\n$/ },
  notUnderWine("it needs openssl"),
);

for (const style of ["echo", "echo-protocol"]) {
  test(`example network/${style}-client and its server`, () =>
    whileServing(example(`network/${style}-server`, ["0"]), async (port) => {
      const { stdout, stderr } = await example(`network/${style}-client`, [String(port)]).ended;
      assert.deepEqual([stdout, stderr], ["Hello, world!\n", ""]);
    }));
}

real(
  "the chat server passes lines on, and says goodbye on Ctrl-C",
  posix("it sends signals"),
  async () => {
    const server = example("network/chat-server", ["0"]);
    await whileServing(server, async (port) => {
      const guests = [await connect(HOST, port), await connect(HOST, port)];
      for (const guest of guests) await guest.readLine();
      guests[0].write("hello\r\n");
      assert.equal(String(await guests[1].readLine()), "guest-1: hello\n");
      server.child.kill("SIGINT");
      for (const guest of guests) assert.equal(String(await guest.read()), "Goodbye\n");
      const { stderr, signal } = await server.ended;
      assert.deepEqual([stderr, signal], ["", "SIGINT"]);
    });
  },
);
