// What Node knows of an AbortSignal and has no API for. Elsewhere, these find nothing.

function hidden(signal: AbortSignal, name: string): unknown {
  const key = Object.getOwnPropertySymbols(signal).find(({ description }) => description === name);
  return key && Reflect.get(signal, key);
}

function signalsUnder(signal: AbortSignal, name: string): AbortSignal[] {
  const references = hidden(signal, name) as Set<WeakRef<AbortSignal>> | undefined;
  return [...(references ?? [])].flatMap((reference) => reference.deref() ?? []);
}

/** The signals that `AbortSignal.any` has made from `signal`. It adds no listener for them. */
export function dependantsOf(signal: AbortSignal): AbortSignal[] {
  return signalsUnder(signal, "kDependantSignals");
}

/** Whether `signal` comes from `AbortSignal.timeout`, whose timer does not keep the process alive. */
export function isTimed(signal: AbortSignal): boolean {
  return (
    hidden(signal, "kTimeout") === true || signalsUnder(signal, "kSourceSignals").some(isTimed)
  );
}
