// Makes the compiler check that each host has the whole interface. No build includes this file.
import type * as browser from "./browser.js";
import type { Host } from "./host.js";
import type * as node from "./node.js";
import type * as workerd from "./workerd.js";

type Conforming<Timer, Module extends Host<Timer>> = Module;

/** @internal */
export type Hosts = [
  Conforming<NodeJS.Timeout, typeof node>,
  Conforming<number, typeof workerd>,
  Conforming<number, typeof browser>,
];
