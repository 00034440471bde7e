// A stand-in for a slow command, such as a test run.
const [ms, topic] = process.argv.slice(2);
setTimeout(() => console.log(`The checks of ${topic} pass`), Number(ms));
