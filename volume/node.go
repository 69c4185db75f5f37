package volume

import (
	"cmp"
	"slices"
	"sync"
	"syscall"

	"pdfs/internal/record"
)

// ID is a file's inode number. It is never reused.
type ID uint64

// Root is the ID of the root directory.
const Root ID = record.RootID

// node is what stays in memory of a file that has references. The kernel may
// hold millions, so it is little: the rest is read from the file's record.
//
// Its lock covers all the file's records, and for a directory the names in it.
// Several nodes are locked in the order of their ids.
type node struct {
	sync.RWMutex
	id   ID
	refs int64 // under Volume.mu

	// Where the inode is: under a name, or under the id if dir is zero. Changing
	// them takes both locks. A directory holds a reference to its parent.
	dir    ID
	name   string
	placed bool // dir and name have been set
	isDir  bool
	orphan bool
	doomed bool // handed to the reaper

	// What a read needs, so that it need not fetch the inode first.
	known   bool
	regular bool
	block   int32
	fresh   uint32 // until this second, reading leaves the access time alone
	size    int64  // with the buffer
	buffer  *buffer
}

func (v *Volume) node(id ID) (*node, error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if n := v.nodes[id]; n != nil && n.placed {
		return n, nil
	}
	return nil, syscall.ESTALE
}

// hold takes a reference, under v.mu.
func (v *Volume) hold(id ID) *node {
	n := v.nodes[id]
	if n == nil {
		n = &node{id: id}
		v.nodes[id] = n
	}
	n.refs++
	return n
}

// place says where a node's inode is, under v.mu.
func (v *Volume) place(n *node, dir ID, name string) {
	old := n.dir
	n.dir, n.name, n.placed = dir, name, true
	if n.isDir && dir != 0 {
		v.hold(dir)
	}
	if n.isDir && old != 0 {
		v.drop(v.nodes[old], 1)
	}
}

// Forget drops n references to a file. It never blocks.
func (v *Volume) Forget(id ID, n uint64) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if node := v.nodes[id]; node != nil {
		v.drop(node, int64(n))
	}
}

func (v *Volume) forget(n *node) { v.Forget(n.id, 1) }

// drop gives up references, under v.mu.
func (v *Volume) drop(n *node, refs int64) {
	for n.id != Root {
		if n.refs -= refs; n.refs > 0 {
			return
		}
		if n.orphan && v.reapLater(n) {
			return
		}
		if _, dirty := v.dirty[n]; dirty {
			return // until its buffer goes
		}
		delete(v.nodes, n.id)
		if !n.isDir || n.dir == 0 {
			return
		}
		n, refs = v.nodes[n.dir], 1
	}
}

// within reports whether dir is ancestor or lies below it, under v.mu.
func (v *Volume) within(dir, ancestor ID) bool {
	for dir != 0 && dir != ancestor {
		dir = v.nodes[dir].dir
	}
	return dir != 0
}

// lockAll locks nodes, which may repeat or be nil.
func lockAll(nodes ...*node) (unlock func()) {
	nodes = slices.DeleteFunc(slices.Clone(nodes), func(n *node) bool { return n == nil })
	slices.SortFunc(nodes, func(a, b *node) int { return cmp.Compare(a.id, b.id) })
	nodes = slices.Compact(nodes)
	for _, n := range nodes {
		n.Lock()
	}
	return func() {
		for _, n := range nodes {
			n.Unlock()
		}
	}
}
