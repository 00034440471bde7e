// A browser empties the microtask queue after each listener of an event that it has dispatched itself.
// So one message to a port with many listeners ends many turns exactly, for the price of one.

const LISTENERS = 128;

/** Gives a function that sends one message to `listeners`. */
function connect(listeners: ((event: Event) => void)[]): () => void {
  const { port1, port2 } = new MessageChannel();
  for (const listener of listeners) port1.addEventListener("message", listener);
  port1.start();
  // Through the channel, it holds both ports: Safari collects one that only listens.
  const ports = [port1, port2] as const;
  return () => ports[1].postMessage(0);
}

const pumps: (() => void)[] = [];
/** Whether a listener is still to be called. */
let coming = false;
let ring: (() => void) | undefined;

function summon(): void {
  coming = true;
  ring ??= connect(
    Array.from({ length: LISTENERS }, (_, index) => (event) => {
      const pump = pumps.shift();
      if (pump === undefined) event.stopImmediatePropagation();
      if (pump === undefined || index === LISTENERS - 1) coming = false;
      if (!coming && pumps.length > 0) summon();
      pump?.();
    }),
  );
  ring();
}

export function endTurn(pump: () => void): void {
  pumps.push(pump);
  if (!coming) summon();
}

const callbacks: (() => void)[] = [];
let post: (() => void) | undefined;

/** A message of its own lets the page draw and take input, without the 4 ms of a nested timer. */
export function setImmediate(callback: () => void): void {
  callbacks.push(callback);
  (post ??= connect([() => callbacks.shift()!()]))();
}
