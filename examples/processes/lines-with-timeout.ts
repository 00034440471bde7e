// Reads a child's lines until it falls silent, and then stops it and what it started.
import { createSubprocessShell, PIPE, run, TimeoutError, waitFor } from "asyncio-ts";

await run(async () => {
  const child = await createSubprocessShell("echo one; echo two; sleep 100", {
    stdout: PIPE,
    processGroup: true,
  });
  try {
    while (!child.stdout.atEof) process.stdout.write(await waitFor(child.stdout.readLine(), 1000));
  } catch (error) {
    if (!(error instanceof TimeoutError)) throw error;
    console.log("silent for a second");
  } finally {
    console.log("stopped:", await child.stop());
  }
});
