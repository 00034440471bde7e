import type { Loop } from "./loop.js";

/** Gives whole numbers from 0 up to, and not including, its argument. */
export type Random = (limit: number) => number;

/** A counter through an integer hash, so that neighbouring seeds give unrelated numbers. */
export function seededRandom(seed: number): Random {
  let counter = Math.imul(seed, 0x2c1b3c6d);
  return (limit) => {
    let bits = (counter = (counter + 0x9e3779b9) | 0);
    for (const factor of [0x85ebca6b, 0xc2b2ae35]) bits = Math.imul(bits ^ (bits >>> 15), factor);
    return ((bits ^ (bits >>> 16)) >>> 0) % limit;
  };
}

/** The source of chance for a loop that `explore` is running. */
export const loopRandoms = new WeakMap<Loop, Random>();

const virtualRandoms = new WeakMap<Loop, Random>();
const STEPS = 2 ** 30;

/** A number from 0 up to 1. Under a virtual clock it is seeded, so that runs repeat exactly. */
export function randomFraction(loop: Loop): number {
  if (!loop.clock.virtual) return Math.random();
  const random = loopRandoms.get(loop) ?? virtualRandoms.get(loop) ?? seededRandom(1);
  virtualRandoms.set(loop, random);
  return random(STEPS) / STEPS;
}
