// scripts/build.js writes this module. Each text is a whole program that needs only Node.
export function poolWorkerText(): string;
export function sentryText(): string;
