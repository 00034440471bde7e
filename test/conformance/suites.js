import * as reader from "./reader.js";
import { generate as generateTasks } from "./tasks-generate.js";
import { execute as executeTasks } from "./tasks-run.js";

/** Each suite has an oracle, `<name>_oracle.py`, and a recording, `recorded/<name>.jsonl`. */
export const SUITES = {
  tasks: { generate: generateTasks, execute: executeTasks },
  reader,
};

export const recordingOf = (name) => `${import.meta.dirname}/recorded/${name}.jsonl`;
