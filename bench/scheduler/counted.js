/** Makes workloads that `runner` runs, and that give the count which they leave in their tally. */
export const countedBy = (runner) => (body) => async (size) => {
  const tally = { count: 0 };
  await runner(() => body(size, tally));
  return tally.count;
};
