/** Calls that give something to be given back, and the method that usually does so. */
export const ACQUIRES = new Map([
  ["acquire", "release"],
  ["acquireConnection", "release"],
  ["connect", "release"],
  ["getConnection", "release"],
  ["reserve", "release"],
  ["createConnection", "end"],
  ["launch", "close"],
  ["open", "close"],
  ["opendir", "close"],
]);
