import type { Node } from "@babel/types";
import type { Bindings } from "./bindings.js";
import type { Edits } from "./edits.js";
import type { Span } from "./spans.js";
import type { Variables } from "./variables.js";

/** What the transform knows of the function that it is in. */
export interface FunctionInfo {
  /** It can wait: it is async, or a generator. */
  readonly waits: boolean;
  readonly async: boolean;
  readonly asyncGenerator: boolean;
  /** It is a module's own code, or a class field's, and in no function. */
  readonly topLevel: boolean;
  /** The expression for its `Activation`. */
  readonly self: () => string;
  readonly variables: Variables;
  /** The calls that the walk is in: the text after their first awaited argument, and their place. */
  laterArguments: Span<string>[];
}

/** Where in a file a node is. */
export interface Context {
  readonly edits: Edits;
  readonly fn: FunctionInfo;
  readonly bindings: Bindings | undefined;
  /**
   * - `checked`: ordinary code.
   * - `cleanup`: in a `catch`, a `finally` or a dispose method of this function, or in an async
   *   function whose rejection nobody would see.
   * - `unguarded`: where a cancel would leak something, or spoil a module for good.
   */
  readonly mode: "checked" | "cleanup" | "unguarded";
  /** Where the innermost `try` around the node begins that may release something, or 0. */
  readonly tryStart: number;
  /** It is inside `new Promise`, where the rejection of an async callback would go unseen. */
  readonly unseen: boolean;
  /** Numbers a call, so that the file can learn whether it gives a promise. */
  readonly newSite: () => number;
  /** The place of a node for the task tree, as a string literal. */
  readonly site: (node: Node) => string;
}
