// Opens a process's inspector, puts a question, and closes it again.
import { setTimeout as sleep } from "node:timers/promises";
import { type Answer, type Question, QUESTIONS } from "../inspect/remote-format.js";
import { inspectorPort } from "./flags.js";
import { openInspector, portIsTaken, takeTurn } from "./opening.js";
import { Refusal, Unsafe } from "./refusal.js";
import { Session } from "./session.js";
import { type Listener, listenersOf } from "./sockets.js";
import { checkTarget, isAlive } from "./target.js";

export interface Errand extends Pick<Question, "ask" | "path"> {
  pid: number;
  /** The port of an inspector that is open already, if the process's flags do not tell it. */
  port: number | undefined;
  /** The program has its own socket, so there is no use in advising one. */
  prepared?: boolean;
}

/** The answers of one thread, as JSON. */
export type Findings = { thread: string | undefined; answers: Answer[] }[];

/** All times are in milliseconds. After this one the user is told, though the watch goes on. */
const PATIENCE = 4000;
/** A loop that has not turned in this time counts as blocked. */
const PROBE = 50;
const WORKER_PATIENCE = 1000;

function findOpen({ pid, port }: Errand): Listener | undefined {
  const wanted = port ?? inspectorPort(pid);
  const open = listenersOf(pid).find((each) => each.port === wanted && each.loopback);
  if (open === undefined && port !== undefined) {
    throw new Refusal(`Process ${pid} does not listen on port ${port} of this machine's loopback.`);
  }
  return open;
}

function noAnswer(pid: number): Refusal {
  return new Unsafe(
    `Process ${pid} does not answer. It may be blocked outside JavaScript, as in execSync, or handle ` +
      "SIGUSR1 itself. If its inspector is open already, give --port.",
  );
}

async function ask(
  session: Session,
  question: Omit<Question, "answers">,
  worker?: string,
): Promise<Answer[]> {
  const code = `((question) => {
    process.getBuiltinModule("node:diagnostics_channel").channel("${QUESTIONS}").publish(question);
    return JSON.stringify(question.answers);
  })(${JSON.stringify({ ...question, answers: [] })})`;
  const reply = session.evaluate(code, worker);
  const giveUp = worker === undefined ? [] : [sleep(WORKER_PATIENCE, undefined, { ref: false })];
  return JSON.parse(
    ((await Promise.race([reply, ...giveUp])) as string | undefined) ?? "[]",
  ) as Answer[];
}

async function question(session: Session, errand: Errand): Promise<Findings> {
  if (errand.ask === "serve") return [{ thread: undefined, answers: await ask(session, errand) }];
  await session.findWorkers();
  const inThread = async (worker?: string): Promise<Findings[0]> => {
    const probed = await ask(session, { ask: "probe" }, worker);
    if (probed.length > 0) await sleep(PROBE);
    const answers = probed.length > 0 ? await ask(session, { ask: "snapshot" }, worker) : [];
    return { thread: worker && session.workers.get(worker), answers };
  };
  return await Promise.all([undefined, ...session.workers.keys()].map(inThread));
}

/** Calls `tell` once, with the findings or a failure. It returns only when nothing is left open. */
export async function visit(
  errand: Errand,
  tell: (outcome: Findings | Error) => void,
): Promise<void> {
  const { pid } = errand;
  let outcome: Findings | Error | undefined;
  let told = false;
  const report = (): void => {
    if (!told) tell(outcome ?? noAnswer(pid));
    told = true;
  };
  const impatience = setTimeout(report, PATIENCE);
  let session: Session | undefined;
  let open: Listener | undefined;
  try {
    checkTarget(pid);
    if (!(await takeTurn(pid, () => !told))) return;
    open = findOpen(errand);
    session = open
      ? await Session.open(open).catch(() => Promise.reject(portIsTaken(pid, open!.port)))
      : await openInspector(pid);
    if (session !== undefined && !told) {
      // It has answered once, so the time from here on is that of the work.
      if ((await session.evaluate("0")) === 0) clearTimeout(impatience);
      if (!told) outcome = await question(session, errand);
    }
    if (!isAlive(pid)) outcome = new Refusal(`Process ${pid} has ended.`);
  } catch (error) {
    outcome = error as Error;
  }
  // This drops the connection, so no reply comes.
  if (open === undefined) await session?.evaluate("process._debugEnd()");
  session?.disconnect();
  clearTimeout(impatience);
  report();
}
