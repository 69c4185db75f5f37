package dictionary

import (
	"sync"

	"pdfs/expander"
)

const entryOverhead = 96

// cache keeps byte slices within a budget. It evicts at random, sparing once
// what has been used, which suits random access better than strict recency.
type cache struct {
	mu           sync.Mutex
	entries      map[expander.Digest]cacheEntry
	size, budget int64
}

type cacheEntry struct {
	value []byte
	used  bool
}

func newCache(budget int64) *cache {
	return &cache{entries: map[expander.Digest]cacheEntry{}, budget: budget}
}

func (c *cache) get(key expander.Digest) ([]byte, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	e, ok := c.entries[key]
	if ok && !e.used {
		c.entries[key] = cacheEntry{e.value, true}
	}
	return e.value, ok
}

func (c *cache) put(key expander.Digest, value []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.drop(key)
	size := int64(len(value) + entryOverhead)
	if size > c.budget {
		return
	}
	for c.size+size > c.budget {
		for k, e := range c.entries { // starts at a random place
			if e.used {
				c.entries[k] = cacheEntry{value: e.value}
			} else if c.drop(k); c.size+size <= c.budget {
				break
			}
		}
	}
	c.entries[key] = cacheEntry{value: value}
	c.size += size
}

func (c *cache) remove(key expander.Digest) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.drop(key)
}

func (c *cache) drop(key expander.Digest) {
	if e, ok := c.entries[key]; ok {
		c.size -= int64(len(e.value) + entryOverhead)
		delete(c.entries, key)
	}
}

func (c *cache) used() int64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.size
}
