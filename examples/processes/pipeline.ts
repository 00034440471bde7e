// seq 100000 | wc -l, without a shell. The draining write keeps memory bounded.
import { createSubprocessExec, PIPE, run } from "asyncio-ts";

await run(async () => {
  const first = await createSubprocessExec("seq", ["100000"], { stdout: PIPE });
  const second = await createSubprocessExec("wc", ["-l"], { stdin: PIPE, stdout: PIPE });
  while (!first.stdout.atEof) await second.stdin.write(await first.stdout.read(65_536));
  const [count] = await second.communicate();
  console.log(String(count).trim(), "lines; seq returned", await first.wait());
});
