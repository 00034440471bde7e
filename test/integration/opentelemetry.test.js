import assert from "node:assert/strict";
import { context } from "@opentelemetry/api";
import { AsyncLocalStorageContextManager } from "@opentelemetry/context-async-hooks";
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from "@opentelemetry/sdk-trace-base";
import { gather, getRunningLoop, Semaphore, sleep, taskGroup, timeout } from "asyncio-ts";
import { real } from "../support/harness.js";

context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());

real("spans keep their parents across tasks, semaphores, callbacks and cancels", async () => {
  const exporter = new InMemorySpanExporter();
  const provider = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
  const span = (name, body = () => {}) =>
    provider.getTracer("test").startActiveSpan(name, async (active) => {
      try {
        return await body();
      } finally {
        active.end();
      }
    });
  const slot = new Semaphore(1);
  await gather(
    ["a", "b"].map(
      (name) => () =>
        span(name, () =>
          taskGroup((group) => {
            getRunningLoop().callSoon(() => span(`${name}/callback`));
            group.createTask(() =>
              slot.hold(() =>
                span(`${name}/task`, () => sleep(1).then(() => span(`${name}/task/inner`))),
              ),
            );
            group.createTask(() =>
              timeout(1, () => sleep(Infinity).finally(() => span(`${name}/cleanup`))).catch(
                () => {},
              ),
            );
          }),
        ),
    ),
  );

  await provider.forceFlush();
  const spans = exporter.getFinishedSpans();
  assert.equal(spans.length, 10);
  for (const { name, parentSpanContext } of spans) {
    const parent = spans.find((each) => each.spanContext().spanId === parentSpanContext?.spanId);
    assert.equal(parent?.name ?? "", name.split("/").slice(0, -1).join("/"));
  }
});
