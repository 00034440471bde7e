import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { runProcess } from "asyncio-ts";
import { EMULATOR, onWindows, real, rejects } from "../support/harness.js";
import { files, NODE } from "./support.js";

/** `show.cmd` passes its arguments on as npm's own `npm.cmd` does. */
const TOOL = {
  "my tools (x64)/show.cmd": `@"${NODE}" "%~dp0show.cjs" %*\r\n`,
  "my tools (x64)/show.cjs": "console.log(JSON.stringify(process.argv.slice(2)));",
  "my tools (x64)/show": "#!/bin/sh\n",
  "my tools (x64)/fail.bat": "@exit /b 7\r\n",
  "show.cmd": "@echo an impostor\r\n",
};

const withTools = (path) => ({
  cwd: path(),
  env: { ...process.env, PATH: path("my tools (x64)"), WORD: "expanded" },
});

const ARGUMENTS = {
  "plain words": ["install", "", "two words", "a,b;c=d", "naïve ✓", "C:\\a b\\", "*"],
  "& | < > ( )": ["a&b", "& echo x > made", "a|b", "<in", "(x)", ")"],
  "^ and !": ["^", "a^b", "^^", "pkg@^1.2.3", "!", "!WORD!"],
  quotes: ['"', 'say "hi"', '"& echo x > made &"', '\\"', '{"a":"b c"}', "it's"],
};
const PERCENTS = ["%", "100%", "%WORD%", "%%", "%1", "%*", "a%20b%20c", "%WORD:e=x%"];

for (const [kind, args] of Object.entries(ARGUMENTS)) {
  real(`a batch file gets ${kind} as they were given`, onWindows, async ({ context }) => {
    const path = files(context, TOOL);
    const { stdout } = await runProcess("show", args, { ...withTools(path), check: true });
    assert.deepEqual(JSON.parse(stdout), args);
    assert.ok(!existsSync(path("made")));
  });
}

real(
  "a batch file gets % as it was given, or under Wine is refused",
  onWindows,
  async ({ context }) => {
    const result = runProcess("show", PERCENTS, withTools(files(context, TOOL)));
    if (EMULATOR === "wine") await rejects(result, /cmd\.exe would change the %/);
    else assert.deepEqual(JSON.parse((await result).stdout), PERCENTS);
  },
);

real("a batch file is found by its path, and gives its code", onWindows, async ({ context }) => {
  const path = files(context, TOOL);
  for (const name of ["fail.bat", "my tools (x64)/fail", path("my tools (x64)/fail.bat")])
    assert.equal((await runProcess(name, [], withTools(path))).returnCode, 7);
  await rejects(runProcess("no-such-tool", [], withTools(path)), { code: "ENOENT" });
});

real("what cmd.exe cannot pass on is refused", onWindows, async ({ context }) => {
  const options = withTools(files(context, TOOL));
  for (const text of ["a\nb", "a\rb"])
    await rejects(runProcess("show", ["ok", text], options), /show\.cmd: args\[1\].*one line/);
  await rejects(runProcess("show", ["x".repeat(9000)], options), /cmd\.exe takes 8191/);
});

real("a program gets any text, line breaks too", onWindows, async ({ context }) => {
  const args = [...Object.values(ARGUMENTS).flat(), ...PERCENTS, "a\r\nb"];
  const show = files(context, TOOL)("my tools (x64)/show.cjs");
  assert.deepEqual(JSON.parse((await runProcess(NODE, [show, ...args])).stdout), args);
});
