/** A node of at most one {@linkcode LinkedList} at a time. */
export interface ListNode<Self> {
  previous: Self | undefined;
  next: Self | undefined;
}

/** A doubly linked list whose nodes hold their own links, so no operation allocates or searches. */
export class LinkedList<Node extends ListNode<Node>> {
  first: Node | undefined = undefined;
  last: Node | undefined = undefined;
  size = 0;

  push(node: Node): void {
    const { last } = this;
    node.previous = last;
    if (last === undefined) this.first = node;
    else last.next = node;
    this.last = node;
    this.size++;
  }

  unshift(node: Node): void {
    const { first } = this;
    node.next = first;
    if (first === undefined) this.last = node;
    else first.previous = node;
    this.first = node;
    this.size++;
  }

  /** Whether this list contains `node`, which must not be in another list. */
  has(node: Node): boolean {
    return node.previous !== undefined || this.first === node;
  }

  /** Removes `node`, which must not be in another list. Returns whether it was in this one. */
  remove(node: Node): boolean {
    const { previous, next } = node;
    if (previous !== undefined) previous.next = next;
    else if (this.first === node) this.first = next;
    else return false;
    if (next !== undefined) next.previous = previous;
    else this.last = previous;
    node.previous = node.next = undefined;
    this.size--;
    return true;
  }

  /** The nodes, or the first `limit` of them. */
  toArray(limit = Infinity): Node[] {
    const nodes = new Array<Node>(Math.max(0, Math.min(this.size, limit)));
    for (let i = 0, node = this.first!; i < nodes.length; node = node.next!) nodes[i++] = node;
    return nodes;
  }
}
