// `node --import asyncio-ts/register`
// Loaded now, because `require` fails on an ES module that an `import` is still loading.
import "./checks.js";
import { install } from "./tooling/loader/install.js";

install(import.meta.url);
