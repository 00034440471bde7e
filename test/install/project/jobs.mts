import { checkCancelled } from "asyncio-ts/worker";

export function double(n: number): number {
  checkCancelled();
  return 2 * n;
}

export const greet = (name: string): string => `Hello, ${name}`;
