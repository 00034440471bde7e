// `node --import asyncio-ts/register`
// Loaded now, so that the library does not pass through the hooks.
import "./checks.js";
import { install } from "./tooling/loader/install.js";

install(import.meta.url);
