// What every library is given. Each workload passes the numbers below `size` to its consumers.
export const SOURCES = 4;
export const SUBSCRIBERS = 4;
export const CAPACITY = 64;
export const BATCH = { size: 100, within: 1000 };

export async function* numbers(from, to) {
  for (let number = from; number < to; number++) yield number;
}

export const quarters = (size) =>
  Array.from({ length: SOURCES }, (_, part) =>
    numbers((part * size) / SOURCES, ((part + 1) * size) / SOURCES),
  );
