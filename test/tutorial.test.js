// Follows the tutorial from top to bottom: saves each file, types each command and compares the output.
import assert from "node:assert/strict";
import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { notEmulated, onNode, test } from "./support/harness.js";
import { freePort } from "./support/network.js";
import { ROOT, start } from "./support/programs.js";
import { assertShows } from "./support/shown-output.js";

const FOLDER = `${ROOT}/.cache/tutorial`;

/** The reader's terminals. Where the page sleeps, this waits for the supplier to be asked. */
class Terminals {
  started = [];
  servers = {};
  #background = [];

  #start(line) {
    const [program, ...args] = line.replace("npx asyncio-ts", "node ../../dist/cli.js").split(" ");
    assert.equal(program, "node");
    const env = { ...process.env, NODE_OPTIONS: "--inspect-port=0" };
    this.started.push(start(process.execPath, args, { cwd: FOLDER, env }));
    return this.started.at(-1);
  }

  async #outputOf({ ended }) {
    const { stdout, stderr, code } = await ended;
    assert.deepEqual([stderr, code], ["", 0]);
    return stdout;
  }

  async #order(item) {
    const { supplier } = this.servers;
    const order = this.#start(`node buy.mjs ${item}`);
    let log = "";
    await new Promise((resolve, reject) => {
      supplier.child.stdout.on("data", (text) => (log += text).includes(item) && resolve());
      order.ended.then(({ stderr }) => reject(new Error(`The order ended: ${stderr}`)), reject);
    });
    return order;
  }

  /** Gives what the line prints, if anything. */
  async type(line) {
    const server = /(supplier|server)\.mjs$/.exec(line)?.[1];
    if (server) await (this.servers[server] = this.#start(line)).printed(/listening/);
    else if (line.endsWith(" &")) this.#background.unshift(await this.#order(line.split(" ")[2]));
    else if (line === "kill <pid>") this.servers.server.child.kill();
    else if (line === "wait")
      return (await Promise.all(this.#background.map((job) => this.#outputOf(job)))).join("");
    else if (!/^(npm|sleep) /.test(line))
      return this.#outputOf(this.#start(line.replace("<pid>", this.servers.server?.child.pid)));
    return "";
  }
}

const onLinux = process.platform === "linux" ? {} : { skip: "pstree needs Linux" };

test(
  "the tutorial does what it says",
  {
    timeout: 120_000,
    ...onLinux,
    ...onNode,
    ...notEmulated("pstree sees the emulator, and not Node"),
  },
  async () => {
    rmSync(FOLDER, { recursive: true, force: true });
    mkdirSync(FOLDER, { recursive: true });
    const ports = { 4000: await freePort(), 4001: await freePort() };
    const page = readFileSync(`${ROOT}/docs/tutorial.md`, "utf8").replace(
      /\b400[01]\b/g,
      (port) => ports[port],
    );
    const terminals = new Terminals();
    try {
      let printed = "";
      for (const [, kind, text] of page.matchAll(/^```(\w+)\n(.*?)^```/gms)) {
        if (kind === "text") assertShows(text, printed);
        else assert.equal(printed, "", "the page leaves out some output");
        printed = "";
        if (kind === "js") writeFileSync(`${FOLDER}/${/^\/\/ (\S+)/.exec(text)[1]}`, text);
        if (kind === "sh")
          for (const line of text.trim().split("\n")) printed += await terminals.type(line);
      }
      const { stdout, signal } = await terminals.servers.server.ended;
      assert.match(stdout, /COMMIT\nshop is closed\n$/);
      assert.equal(signal, "SIGTERM");
      await terminals.servers.supplier.printed(/honey\nthe client hung up\n$/);
    } finally {
      for (const { child } of terminals.started) child.kill("SIGKILL");
      await Promise.all(terminals.started.map(({ ended }) => ended));
    }
  },
);
