import * as aio from "asyncio-ts";
import { runVirtual } from "asyncio-ts/testing";

/**
 * Runs `main`, and gives a line for each call of the exception handler. The lines are sorted,
 * because the moment of a report depends on garbage collection.
 */
export async function runWithReports(main, describe = ({ message }) => message) {
  const reports = [];
  const result = await runVirtual(() => {
    aio
      .getRunningLoop()
      .setExceptionHandler((_, context) => reports.push(`report ${describe(context)}`));
    return main();
  });
  return { result, reports: reports.toSorted((a, b) => (a < b ? -1 : Number(a > b))) };
}
