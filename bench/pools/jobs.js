/** Counts `steps` through a chain that cannot be optimised away, and gives `value + 1`. */
export default function work([value, steps]) {
  let state = 1;
  for (let step = 0; step < steps; step++) state = (Math.imul(state, 48271) ^ step) | 1;
  return value + (state & 1);
}
