// The program of a pool's worker.
import { isMainThread } from "node:worker_threads";
import "./loop/services.js";
import { serveAsProcess, serveAsThread } from "./executors/worker/serve.js";

if (isMainThread) serveAsProcess();
else serveAsThread();
