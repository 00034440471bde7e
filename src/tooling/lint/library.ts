// What the rules know about the library's calls.
import { definitionOf, importPath, libraryName, localFunction, PACKAGE, valueOf } from "./names.js";
import {
  type Call,
  calledName,
  type Context,
  isFunction,
  keyOf,
  type Node,
  parentOf,
  receiverOf,
  unwrap,
  userOf,
} from "./syntax.js";

const words = (text: string) => new Set(text.split(/\s+/));

/** Functions that wait in the caller's task. Those that give a Task or a Future are not here. */
const WAITS = words(`all allSettled any
  connect connectUnix createSubprocessExec createSubprocessShell fetch
  interruptible openConnection openUnixConnection race retry runProcess serveHttp sleep taskGroup
  timeout timeoutAt uninterruptible wait waitFor withSignal`);

const WAITING_CLASSES = words(`Barrier BoundedSemaphore Condition Event LifoQueue Lock PriorityQueue
  Process Queue RateLimiter Semaphore Stream StreamReader StreamWriter TaskGroup`);

const WAITING_METHODS = words(`acquire communicate drain get hold join put read readExactly readLine
  readUntil wait waitClosed waitFor waitForRoom`);

/** The class of what these functions give, once awaited. */
const MAKERS = new Map([
  ["connect", "Stream"],
  ["connectUnix", "Stream"],
  ["createSubprocessExec", "Process"],
  ["createSubprocessShell", "Process"],
]);

interface Annotated {
  typeAnnotation?: {
    typeAnnotation: {
      typeName?: Node | { type: "TSQualifiedName"; left: Node; right: { name: string } };
    };
  } | null;
}

function annotatedClass(context: Context, node: Node): string {
  const name = (node as Annotated).typeAnnotation?.typeAnnotation.typeName;
  if (name === undefined) return "";
  if (name.type !== "TSQualifiedName") return libraryName(context, name);
  return importPath(context, name.left)[0] === PACKAGE ? name.right.name : "";
}

function fieldOf(member: Node): Node | undefined {
  let body = parentOf(member);
  while (body && body.type !== "ClassBody") body = parentOf(body);
  return body?.body.find(
    (each) => each.type === "PropertyDefinition" && keyOf(each) === keyOf(member),
  );
}

function awaitedName(context: Context, node: Node | null | undefined): string {
  const call = node?.type === "AwaitExpression" ? unwrap(node.argument) : undefined;
  return call?.type === "CallExpression" ? libraryName(context, call.callee) : "";
}

/** The library class of a value, where its declaration in this file shows it. */
export function classOf(context: Context, node: Node): string {
  const definition = definitionOf(context, node);
  const annotated = definition && annotatedClass(context, definition.name);
  if (annotated) return annotated;
  if (definition?.type === "Parameter") {
    const { params } = definition.node;
    const name = takerOf(context, definition.node);
    if (name === "taskGroup" && params[0] === definition.name) return "TaskGroup";
    if (/^start(Unix)?Server$/.test(name)) return "Stream";
  } else if (definition?.type === "Variable" && definition.node.id.type === "ArrayPattern") {
    if (/^open(Unix)?Connection$/.test(awaitedName(context, definition.node.init))) return "Stream";
  }

  let value = valueOf(context, node);
  if (value.type === "MemberExpression" && value.object.type === "ThisExpression") {
    const field = fieldOf(value);
    if (field?.type !== "PropertyDefinition") return "";
    if (!field.value) return annotatedClass(context, field);
    value = unwrap(field.value);
  }
  if (value.type === "NewExpression") return libraryName(context, value.callee);
  return MAKERS.get(awaitedName(context, value)) ?? "";
}

/** The library function that `node` is an argument of, or "". */
export function takerOf(context: Context, node: Node): string {
  const call = userOf(node);
  return call?.type === "CallExpression" ? libraryName(context, call.callee) : "";
}

/** The library function that a call runs. A group's `createTask` and `start` count as `createTask`. */
export function libraryCall(context: Context, call: Call): string {
  const receiver = receiverOf(call);
  const onGroup =
    receiver &&
    /^(createTask|start)$/.test(calledName(call)) &&
    classOf(context, receiver) === "TaskGroup";
  return onGroup ? "createTask" : libraryName(context, call.callee);
}

export function isLibraryWait(context: Context, node: Node): node is Call {
  if (node.type !== "CallExpression") return false;
  if (WAITS.has(libraryName(context, node.callee))) return true;
  const receiver = receiverOf(node);
  return (
    receiver !== undefined &&
    WAITING_METHODS.has(calledName(node)) &&
    WAITING_CLASSES.has(classOf(context, receiver))
  );
}

export function callsAsyncFunction(context: Context, call: Call): boolean {
  const fn = localFunction(context, call.callee);
  return fn?.async === true && !fn.generator;
}

/** Whether `node` is written inside a function that no cancel reaches. */
export function isShielded(context: Context, node: Node): boolean {
  for (let at = parentOf(node); at; at = parentOf(at)) {
    const taker = isFunction(at) ? takerOf(context, at) : "";
    if (taker) return taker === "uninterruptible" || taker === "outsideTask";
  }
  return false;
}
