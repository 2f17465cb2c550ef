package ordered

import "github.com/muster/muster/scheduler/internal/core/resource"

// A Tree keeps items in order, each with a size. Every node knows the least size
// below it, so a search for what fits passes over whole branches that cannot.
// It is a treap.
type Tree[T interface{ Before(other T) bool }] struct {
	root *Node[T]
	seed uint32
}

// A Node is an item's place in one Tree.
type Node[T any] struct {
	Item                T
	parent, left, right *Node[T]
	size, least         resource.Size
	// weight is random, and 0 outside the tree.
	weight uint32
}

// InTree reports whether the node has been put, and not removed.
func (n *Node[T]) InTree() bool { return n.weight != 0 }

// Size is what the node was put with.
func (n *Node[T]) Size() resource.Size { return n.size }

// Empty reports whether the tree has no item.
func (t *Tree[T]) Empty() bool { return t.root == nil }

// Least is the least of each resource over all items. The tree must have one.
func (t *Tree[T]) Least() resource.Size { return t.root.least }

// First returns the zero T if the tree is empty.
func (t *Tree[T]) First() (item T) {
	for n := t.root; n != nil; n = n.left {
		item = n.Item
	}
	return item
}

// Put adds a node, or moves one whose order or size has changed.
func (t *Tree[T]) Put(n *Node[T], size resource.Size) {
	if t.root == n && n.left == nil && n.right == nil {
		n.size, n.least = size, size
		return
	}
	t.Remove(n)
	t.seed++
	n.size, n.least, n.weight = size, size, scramble(t.seed)
	link := &t.root
	for *link != nil {
		n.parent = *link
		n.parent.least = n.parent.least.Min(size)
		if link = &n.parent.right; n.Item.Before(n.parent.Item) {
			link = &n.parent.left
		}
	}
	for *link = n; n.parent != nil && n.weight > n.parent.weight; {
		t.raise(n)
	}
}

// Remove is harmless for a node that is not in the tree.
func (t *Tree[T]) Remove(n *Node[T]) {
	if !n.InTree() {
		return
	}
	for n.left != nil || n.right != nil {
		if n.right == nil || n.left != nil && n.left.weight > n.right.weight {
			t.raise(n.left)
		} else {
			t.raise(n.right)
		}
	}
	*t.linkTo(n) = nil
	for above := n.parent; above != nil && above.measure(); {
		above = above.parent
	}
	n.parent, n.weight = nil, 0
}

// Walk visits in order the items whose size fits, until visit returns false.
// Whatever is smaller than a size that fits must fit too.
func (t *Tree[T]) Walk(fits func(resource.Size) bool, visit func(T) bool) { t.root.walk(fits, visit) }

func (n *Node[T]) walk(fits func(resource.Size) bool, visit func(T) bool) bool {
	if n == nil || !fits(n.least) {
		return true
	}
	return n.left.walk(fits, visit) && (!fits(n.size) || visit(n.Item)) && n.right.walk(fits, visit)
}

func (t *Tree[T]) linkTo(n *Node[T]) **Node[T] {
	switch {
	case n.parent == nil:
		return &t.root
	case n.parent.left == n:
		return &n.parent.left
	}
	return &n.parent.right
}

// raise rotates a node above its parent.
func (t *Tree[T]) raise(n *Node[T]) {
	parent := n.parent
	inner, outer := &n.right, &parent.left
	if parent.right == n {
		inner, outer = &n.left, &parent.right
	}
	*t.linkTo(parent), n.parent = n, parent.parent
	if *outer = *inner; *inner != nil {
		(*inner).parent = parent
	}
	*inner, parent.parent = parent, n
	parent.measure()
	n.measure()
}

// measure reports whether the least size has changed.
func (n *Node[T]) measure() bool {
	was := n.least
	if n.least = n.size; n.left != nil {
		n.least = n.least.Min(n.left.least)
	}
	if n.right != nil {
		n.least = n.least.Min(n.right.least)
	}
	return n.least != was
}

// scramble makes a count look random, and never returns 0.
func scramble(x uint32) uint32 {
	x = (x ^ x>>16) * 0x7feb352d
	x = (x ^ x>>15) * 0x846ca68b
	return x ^ x>>16 | 1
}
