import { LinkedList, type ListNode } from "./linked_list.ts";

/** The `index` of a node that is not in the heap. */
export const NOT_IN_HEAP = -1;

/** A node of at most one {@linkcode PriorityQueue}. It is sorted by `rank`, then `order`. */
export interface PriorityNode<Self> extends ListNode<Self> {
  rank: number;
  order: number;
  index: number;
}

/** Represents `owner` in a list or a queue, if that cannot hold the links itself. */
export class QueueNode<Owner> implements PriorityNode<QueueNode<Owner>> {
  previous: QueueNode<Owner> | undefined = undefined;
  next: QueueNode<Owner> | undefined = undefined;
  rank = 0;
  order = 0;
  index = NOT_IN_HEAP;
  readonly owner: Owner;

  constructor(owner: Owner) {
    this.owner = owner;
  }
}

/** A position in the order of a queue. */
export type SortKey = Pick<PriorityNode<unknown>, "rank" | "order">;

export function precedes(a: SortKey, b: SortKey): boolean {
  return a.rank < b.rank || (a.rank === b.rank && a.order < b.order);
}

/**
 * A priority queue from which any node can be removed. Most nodes sort to one end, and are added to
 * a list in constant time. Only the others are added to a heap.
 */
export class PriorityQueue<Node extends PriorityNode<Node>> {
  size = 0;
  readonly #list = new LinkedList<Node>();
  readonly #heap: Node[] = [];

  get first(): Node | undefined {
    return this.size === this.#list.size ? this.#list.first : this.#getFirstOfBoth();
  }

  push(node: Node): void {
    const last = this.#list.last;
    this.size++;
    if (last === undefined || !precedes(node, last)) this.#list.push(node);
    else if (precedes(node, this.#list.first!)) this.#list.unshift(node);
    else this.#sift(node, this.#heap.length);
  }

  /** Removes `node`, which must not be in another queue. */
  remove(node: Node): void {
    if (node.index !== NOT_IN_HEAP) this.#removeFromHeap(node);
    else if (this.#list.remove(node)) this.size--;
  }

  /** Adds `node` with this sort key, or moves it there. */
  setPriority(node: Node, rank: number, order: number): void {
    this.remove(node);
    node.rank = rank;
    node.order = order;
    this.push(node);
  }

  /** The nodes in order. The queue must not change meanwhile. */
  *[Symbol.iterator](): Generator<Node, void> {
    let listNode = this.#list.first;
    // The heap nodes whose parents have been yielded, in reverse order.
    const frontier = this.#heap.slice(0, 1);
    for (let top; (top = frontier.at(-1)) || listNode;) {
      if (listNode && !(top && precedes(top, listNode))) {
        yield listNode;
        listNode = listNode.next;
      } else {
        yield frontier.pop()!;
        frontier.push(...this.#heap.slice(2 * top!.index + 1, 2 * top!.index + 3));
        frontier.sort((a, b) => precedes(a, b) ? 1 : -1);
      }
    }
  }

  /** At most `limit` of the nodes that precede `key`, unordered. The cost grows with `limit`. */
  getPreceding(key: SortKey, limit: number): Node[] {
    const found: Node[] = [];
    const collect = (node: Node | undefined) =>
      node !== undefined && found.length < limit && precedes(node, key) && found.push(node);
    for (let node = this.#list.first; collect(node);) node = node!.next;
    let parent = found.length;
    for (collect(this.#heap[0]); parent < found.length; parent++) {
      const child = 2 * found[parent]!.index + 1;
      collect(this.#heap[child]);
      collect(this.#heap[child + 1]);
    }
    return found;
  }

  #getFirstOfBoth(): Node {
    const { first } = this.#list;
    const top = this.#heap[0]!;
    return first === undefined || precedes(top, first) ? top : first;
  }

  #removeFromHeap(node: Node): void {
    const last = this.#heap.pop()!;
    if (last !== node) this.#sift(last, node.index);
    node.index = NOT_IN_HEAP;
    this.size--;
  }

  /** Moves the hole at `index` up or down the heap to where `node` belongs, and fills it. */
  #sift(node: Node, index: number): void {
    const heap = this.#heap;
    for (let parent; index > 0 && precedes(node, heap[parent = (index - 1) >> 1]!);) {
      this.#put(heap[parent]!, index);
      index = parent;
    }
    for (let child; (child = 2 * index + 1) < heap.length; index = child) {
      if (child + 1 < heap.length && precedes(heap[child + 1]!, heap[child]!)) child++;
      if (!precedes(heap[child]!, node)) break;
      this.#put(heap[child]!, index);
    }
    this.#put(node, index);
  }

  #put(node: Node, index: number): void {
    this.#heap[node.index = index] = node;
  }
}
