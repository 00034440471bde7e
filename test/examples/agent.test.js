import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { once } from "node:events";
import { get } from "node:http";
import { createInterface } from "node:readline";
import { tsImport } from "tsx/esm/api";
import { notEmulated, onNode, test } from "../support/harness.js";
import { until } from "../support/moments.js";
import { HOST, whileServing } from "../support/network.js";
import { isRunning, onLinux } from "../support/processes.js";
import { example } from "../support/programs.js";

const options = { ...notEmulated("its deadline would pass"), ...onNode };
if (onLinux.skip) options.skip = onLinux.skip;

/** The agent's children that are tools. tsx may have one of its own. */
function toolsOf({ pid }) {
  const pids = readFileSync(`/proc/${pid}/task/${pid}/children`, "latin1").match(/\d+/g) ?? [];
  return pids.filter((child) =>
    /agent\/[\w-]+\.js/.test(readFileSync(`/proc/${child}/cmdline`, "latin1")),
  );
}

async function withAgent({ stalls, ...settings }, use) {
  const { startModelMock } = await tsImport("../../examples/agent/model-mock.ts", import.meta.url);
  const model = await startModelMock({ stalls });
  const env = { ...process.env, PORT: "0", HEARTBEAT: "20", MODEL_URL: model.url, ...settings };
  const agent = example("agent/main", [], { env });
  try {
    await whileServing(agent, async (port) => {
      const request = get({ host: HOST, port, path: "/?ask=Ready", agent: false });
      const [response] = await once(request, "response");
      const events = [];
      createInterface(response)
        .on("line", (line) => line && events.push(JSON.parse(line.slice("data: ".length))))
        .on("error", () => {});
      const ended = new Promise((resolve) => response.on("close", resolve));
      let said = "";
      agent.child.stderr.on("data", (text) => (said += text));
      const searching = () => said.includes("is searching");
      await use({ agent, model, searching, request, events, ended });
    });
  } finally {
    await model[Symbol.asyncDispose]();
  }
  assert.equal((await agent.ended).stderr.replace(/^The MCP server is searching.*\n/, ""), "");
}

test("the agent streams its tools' results and its answer, with heartbeats", options, () =>
  withAgent({ TOOL_TIME: "100" }, async ({ agent, events, ended }) => {
    await ended;
    const of = (type) => events.filter((event) => event.type === type);
    assert.match(JSON.stringify(of("result")), /checks of the release pass/);
    assert.match(JSON.stringify(of("result")), /manual covers the release/);
    assert.equal(
      of("text")
        .map(({ text }) => text)
        .join(""),
      "Yes, say 2 tools.",
    );
    assert.ok(of("heartbeat").length > 0);
    assert.deepEqual([events.at(-1), toolsOf(agent.child)], [{ type: "done" }, []]);
  }),
);

// The SDK starts tools only once the model's reply has ended, so the agent is stopped in each phase.
const PHASES = {
  "the model's connection closes": {
    settings: { stalls: true },
    reached: ({ events }) => events.some(({ type }) => type === "text"),
    watch: ({ model }) => {
      assert.equal(model.replying(), 1);
      return () => model.replying() === 0;
    },
  },
  "both tools' processes end": {
    settings: { TOOL_TIME: "100000" },
    reached: ({ searching }) => searching(),
    watch: ({ agent }) => {
      const tools = toolsOf(agent.child);
      assert.equal(tools.length, 2);
      return () => !tools.some(isRunning);
    },
  },
};

for (const [outcome, { settings, reached, watch }] of Object.entries(PHASES)) {
  test(`when the agent's client leaves, ${outcome}`, options, () =>
    withAgent({ ...settings, DEADLINE: "100000" }, async (run) => {
      await until(() => reached(run));
      const stopped = watch(run);
      run.request.destroy();
      await until(stopped);
    }),
  );

  test(`when the agent's deadline passes, ${outcome}`, options, async () => {
    // On a busy machine the deadline may pass before the phase has begun, which proves nothing.
    for (let deadline = 2000, proved = false; !proved; deadline *= 3) {
      assert.ok(deadline < 20_000, "the agent never reached that phase");
      await withAgent({ ...settings, DEADLINE: String(deadline) }, async (run) => {
        const began = performance.now();
        const late = () => performance.now() - began > deadline * 0.75;
        await until(() => reached(run) || late());
        const stopped = late() ? undefined : watch(run);
        await run.ended;
        assert.deepEqual([run.events.at(-1), toolsOf(run.agent.child)], [{ type: "deadline" }, []]);
        if (stopped === undefined) return;
        await until(stopped);
        proved = true;
      });
    }
  });
}
