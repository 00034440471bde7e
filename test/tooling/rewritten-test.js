// A test whose body is sent as text through the transform, so it can use only what `PRELUDE` has.
import { getRunningLoop } from "asyncio-ts";
import { onNode, virtual } from "../support/harness.js";
import { loadRewritten } from "./rewritten.js";

const PRELUDE = `import assert from "node:assert/strict";
import { all, createTask, currentSignal, currentTask, formatTaskTree, getRunningLoop, sleep, timeout, TimeoutError, uninterruptible } from "asyncio-ts";
import { cancelled, now, rejects } from "../../test/support/harness.js";`;

/** `query(name, ms)` is a foreign call, and `sent` has those that were begun. */
export function rewritten(name, body) {
  virtual(name, onNode, async ({ reports }) => {
    const { default: run } = await loadRewritten(`${PRELUDE}\nexport default ${body}`);
    const sent = [];
    const query = (text, ms = 10) => {
      sent.push(text);
      return new Promise((resolve) => getRunningLoop().callLater(ms, resolve, text));
    };
    await run({ query, sent, reports });
  });
}
