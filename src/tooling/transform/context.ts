import type { Node } from "@babel/types";
import type { Bindings } from "./bindings.js";
import type { Edits } from "./edits.js";

/** What the transform knows of the function that it is in. */
export interface FunctionInfo {
  /** It can wait: it is async, or a generator. */
  readonly waits: boolean;
  readonly asyncGenerator: boolean;
  /** It is a module's own code, or a class field's, and in no function. */
  readonly topLevel: boolean;
  /** The expression for its `Activation`. */
  readonly self: () => string;
  /** The variables that it waits for somewhere, with the position of the last such wait. */
  readonly awaited: Map<string, number>;
}

/** Where in a file a node is. */
export interface Context {
  readonly edits: Edits;
  readonly fn: FunctionInfo;
  readonly bindings: Bindings | undefined;
  /**
   * - `checked`: ordinary code.
   * - `cleanup`: in a `catch`, a `finally` or a dispose method of this function.
   * - `unguarded`: where a cancel would leak something, or spoil a module for good.
   */
  readonly mode: "checked" | "cleanup" | "unguarded";
  /** The place of a node for the task tree, as a string literal. */
  readonly site: (node: Node) => string;
}
