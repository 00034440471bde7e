interface HeapNode {
  /** The node's place in its heap, or -1 when it is in none. */
  index: number;
}

/** A binary min-heap whose nodes can be removed from the middle. */
export class Heap<T extends HeapNode> {
  readonly #nodes: T[] = [];
  readonly #before: (a: T, b: T) => boolean;

  constructor(before: (a: T, b: T) => boolean) {
    this.#before = before;
  }

  get size(): number {
    return this.#nodes.length;
  }

  get first(): T | undefined {
    return this.#nodes.length === 0 ? undefined : this.#nodes[0];
  }

  // Both operations compare first and move afterwards, so a comparison that throws changes nothing.

  add(node: T): void {
    const end = this.#nodes.length;
    this.#lower(node, end, this.#placeAbove(node, end));
  }

  remove(node: T): void {
    const nodes = this.#nodes;
    const last = nodes[nodes.length - 1]!;
    if (last !== node) {
      const above = this.#placeAbove(last, node.index);
      if (above < node.index) this.#lower(last, node.index, above);
      else this.#raise(last, node.index, this.#placeBelow(last, node.index, nodes.length - 1));
    }
    nodes.pop();
    node.index = -1;
  }

  #placeAbove(node: T, hole: number): number {
    while (hole > 0 && this.#before(node, this.#nodes[(hole - 1) >> 1]!)) hole = (hole - 1) >> 1;
    return hole;
  }

  #placeBelow(node: T, hole: number, size: number): number {
    const nodes = this.#nodes;
    for (let child = 2 * hole + 1; child < size; child = 2 * hole + 1) {
      if (child + 1 < size && this.#before(nodes[child + 1]!, nodes[child]!)) child++;
      if (!this.#before(nodes[child]!, node)) break;
      hole = child;
    }
    return hole;
  }

  /** Puts `node` at `place`, moving the nodes from there to the hole below it one level down. */
  #lower(node: T, hole: number, place: number): void {
    for (; hole > place; hole = (hole - 1) >> 1) this.#put(this.#nodes[(hole - 1) >> 1]!, hole);
    this.#put(node, place);
  }

  /** Puts `node` at `place`, moving the nodes from there to the hole above it one level up. */
  #raise(node: T, hole: number, place: number): void {
    for (; place > hole; place = (place - 1) >> 1) {
      const displaced = this.#nodes[place]!;
      this.#put(node, place);
      node = displaced;
    }
    this.#put(node, hole);
  }

  #put(node: T, index: number): void {
    this.#nodes[index] = node;
    node.index = index;
  }
}
