/** Node copies all of a module's exports each time it is asked for it, so it is asked only once. */
function keep<T>(name: string, value: T): T {
  Object.defineProperty(node, name, { value });
  return value;
}

/** Node's larger modules, loaded on first use so that importing the library stays quick. */
export const node = {
  get net() {
    return keep("net", process.getBuiltinModule("node:net"));
  },
  get tls() {
    return keep("tls", process.getBuiltinModule("node:tls"));
  },
  get dns() {
    return keep("dns", process.getBuiltinModule("node:dns"));
  },
  get dgram() {
    return keep("dgram", process.getBuiltinModule("node:dgram"));
  },
  get events() {
    return keep("events", process.getBuiltinModule("node:events"));
  },
  get fs() {
    return keep("fs", process.getBuiltinModule("node:fs"));
  },
  get stream() {
    return keep("stream", process.getBuiltinModule("node:stream"));
  },
  get childProcess() {
    return keep("childProcess", process.getBuiltinModule("node:child_process"));
  },
  get v8() {
    return keep("v8", process.getBuiltinModule("node:v8"));
  },
  get workerThreads() {
    return keep("workerThreads", process.getBuiltinModule("node:worker_threads"));
  },
  get module() {
    return keep("module", process.getBuiltinModule("node:module"));
  },
  // Importing this one would also load all that its lazy getters do, workers and streams among it.
  get util() {
    return keep("util", process.getBuiltinModule("node:util"));
  },
  get url() {
    return keep("url", process.getBuiltinModule("node:url"));
  },
  get vm() {
    return keep("vm", process.getBuiltinModule("node:vm"));
  },
  get tty() {
    return keep("tty", process.getBuiltinModule("node:tty"));
  },
};
