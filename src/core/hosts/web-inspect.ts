const PRINT = Symbol.for("nodejs.util.inspect.custom");

/** A value in one line, much as Node prints it. It shows no object inside another. */
export function inspect(value: unknown, _brief?: boolean, nested = false): string {
  if (typeof value === "string") return `'${value.slice(0, 60)}'${value.length > 60 ? "..." : ""}`;
  if (typeof value === "bigint") return `${value}n`;
  if (typeof value === "function")
    return `[Function${value.name ? `: ${value.name}` : " (anonymous)"}]`;
  if (typeof value !== "object" || value === null) return String(value as string);
  const print: unknown = Reflect.get(value, PRINT);
  if (typeof print === "function") return String(print.call(value));
  const kind = (value.constructor as Function | undefined)?.name ?? "Object";
  if (nested) return `[${kind}]`;
  const list = Array.isArray(value);
  const keys = Object.keys(value);
  const parts = keys
    .slice(0, 5)
    .map((key) => (list ? "" : `${key}: `) + inspect(Reflect.get(value, key), true, true));
  if (keys.length > 5) parts.push("...");
  const inside = parts.length === 0 ? "" : ` ${parts.join(", ")} `;
  return list ? `[${inside}]` : `${kind === "Object" ? "" : `${kind} `}{${inside}}`;
}
