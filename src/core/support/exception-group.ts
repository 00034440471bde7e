import { badArgument, show } from "./arguments.js";
import { nameError } from "./errors.js";
import { descendsFrom, isError, isErrorOf } from "./realms.js";

type ErrorClass = abstract new (...args: never[]) => Error;

/** Selects errors: an error class, a list of them, or a predicate. */
export type ErrorCondition = ErrorClass | readonly ErrorClass[] | ((error: unknown) => boolean);

/** Several failures raised as one. Groups nest. */
export class ExceptionGroup extends AggregateError {
  static {
    nameError(this, "ExceptionGroup");
  }

  declare errors: unknown[];

  /**
   * Gives the errors that match and the rest, each in the original nesting, or `undefined` if empty.
   *
   * @example
   * const [timeouts, rest] = group.split(TimeoutError);
   * if (rest) throw rest;
   */
  split(
    condition: ErrorCondition,
  ): [matching: ExceptionGroup | undefined, rest: ExceptionGroup | undefined] {
    const matches = toPredicate(condition);
    if (matches(this)) return [this, undefined];
    const matching: unknown[] = [];
    const rest: unknown[] = [];
    for (const error of this.errors) {
      if (error instanceof ExceptionGroup) {
        const [inside, outside] = error.split(matches);
        if (inside) matching.push(inside);
        if (outside) rest.push(outside);
      } else {
        (matches(error) ? matching : rest).push(error);
      }
    }
    return [this.#with(matching), this.#with(rest)];
  }

  /** The first half of {@link split}. */
  subgroup(condition: ErrorCondition): ExceptionGroup | undefined {
    return this.split(condition)[0];
  }

  #with(errors: unknown[]): ExceptionGroup | undefined {
    if (errors.length === 0) return undefined;
    const options = "cause" in this ? { cause: this.cause } : undefined;
    const part = new ExceptionGroup(errors, this.message, options);
    part.stack = this.stack;
    return part;
  }
}

const LONGEST_SUMMARY = 1000;

/** For a group's message. That of a nested group quotes it in turn, so only its end is kept. */
export function showFirst([first]: unknown[]): string {
  const text = show(first);
  const tooLong = first instanceof ExceptionGroup && text.length > LONGEST_SUMMARY;
  return tooLong ? `...${text.slice(-LONGEST_SUMMARY)}` : text;
}

function isErrorClass(value: unknown): value is ErrorClass {
  return typeof value === "function" && (descendsFrom(value, "Error") || isError(value.prototype));
}

function toPredicate(condition: ErrorCondition): (error: unknown) => boolean {
  const classes: unknown[] = Array.isArray(condition) ? condition : [condition];
  if (classes.every(isErrorClass)) return (error) => classes.some((each) => isErrorOf(error, each));
  if (typeof condition === "function") return condition as (error: unknown) => boolean;
  throw badArgument(
    "split(): condition",
    "an error class, a list of them or a predicate",
    condition,
  );
}
