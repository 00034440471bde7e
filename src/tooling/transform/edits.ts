import type { Comment, Node } from "@babel/types";
import MagicString from "magic-string";
import { firstWhere } from "./spans.js";

/**
 * Changes to a file's text, none of which adds or removes a line. Make them from the outside in:
 * where two meet, the earlier one is on the outside.
 */
export class Edits {
  readonly text: MagicString;
  /** Where a statement begins that could run on from the one before, if it gained a bracket. */
  readonly statementStarts = new Set<number>();
  /** Where a statement ends that could run on into the next, if it gained a bracket. */
  readonly statementEnds = new Set<number>();
  readonly #code: string;
  readonly #comments: Comment[];
  changed = false;

  constructor(code: string, comments: Comment[]) {
    this.text = new MagicString(code);
    this.#code = code;
    this.#comments = comments;
  }

  /** Puts `text` before what starts at `position`. */
  open(position: number, text: string): void {
    this.changed = true;
    const guard = this.statementStarts.delete(position) ? ";" : "";
    this.text.appendRight(position, guard + text);
  }

  /** Puts `text` after what ends at `position`. */
  close(position: number, text: string): void {
    this.changed = true;
    const guard = this.statementEnds.delete(position) ? ";" : "";
    this.text.prependLeft(position, text + guard);
  }

  wrap(node: Node, before: string, after: string): void {
    this.open(node.start!, before);
    this.close(node.end!, after);
  }

  #isInComment(position: number): boolean {
    const next = this.#comments[firstWhere(this.#comments, ({ end }) => position < end!)];
    return next !== undefined && next.start! <= position;
  }

  /** Replaces the first `token` from `position` on that is in no comment. */
  replace(position: number, token: string, text: string): void {
    let at = this.#code.indexOf(token, position);
    while (this.#isInComment(at)) {
      at = this.#code.indexOf(token, at + 1);
    }
    this.changed = true;
    this.text.update(at, at + token.length, text);
  }
}
