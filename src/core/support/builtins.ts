/** Node's larger modules, loaded on first use so that importing the library stays quick. */
export const node = {
  get net() {
    return process.getBuiltinModule("node:net");
  },
  get tls() {
    return process.getBuiltinModule("node:tls");
  },
  get dns() {
    return process.getBuiltinModule("node:dns");
  },
  get dgram() {
    return process.getBuiltinModule("node:dgram");
  },
  get events() {
    return process.getBuiltinModule("node:events");
  },
  get fs() {
    return process.getBuiltinModule("node:fs");
  },
  get stream() {
    return process.getBuiltinModule("node:stream");
  },
  get childProcess() {
    return process.getBuiltinModule("node:child_process");
  },
  get v8() {
    return process.getBuiltinModule("node:v8");
  },
  get workerThreads() {
    return process.getBuiltinModule("node:worker_threads");
  },
  get module() {
    return process.getBuiltinModule("node:module");
  },
  // Importing this one would also load all that its lazy getters do, workers and streams among it.
  get util() {
    return process.getBuiltinModule("node:util");
  },
  get url() {
    return process.getBuiltinModule("node:url");
  },
  get vm() {
    return process.getBuiltinModule("node:vm");
  },
  get tty() {
    return process.getBuiltinModule("node:tty");
  },
};
