package loadbalance

import "slices"

// flow is a maximum flow in the network
//
//	source --demand--> request --1--> each of its disks --capacity--> sink
//
// which gives each request some of the disks that it may use. A request is a row
// that needs parity disks, or a block to be read from any k of its n parts.
//
// The edges are not stored, for a layout has millions. A request's list of disks
// is reordered in place instead, with those that it was given at the end.
type flow struct {
	requests [][]int
	given    []int     // by request: how many disks it has
	users    [][]int32 // by disk: the requests that have it

	// The search for an augmenting path.
	reached []bool
	via     []hop
	queue   []int
}

// hop says that a request can take the disk reached in place of another, or of none (-1).
type hop struct{ request, instead int }

// newFlow returns the empty flow. Each request lists distinct disks.
func newFlow(requests [][]int, disks int) *flow {
	return &flow{
		requests: requests, given: make([]int, len(requests)), users: make([][]int32, disks),
		reached: make([]bool, disks), via: make([]hop, disks),
	}
}

// chosen returns the disks that a request has been given.
func (f *flow) chosen(request int) []int {
	return f.requests[request][len(f.spare(request)):]
}

func (f *flow) spare(request int) []int {
	disks := f.requests[request]
	return disks[:len(disks)-f.given[request]]
}

// maximise augments the flow until it is a maximum, and returns the demand that is
// not met. It can be called again with higher capacities: no disk's load ever
// falls, so capacities that were reached become lower bounds. Requests are served
// in order, each from its least loaded disks while those have room.
func (f *flow) maximise(demand func(request int) int, capacity []int) (unmet int) {
	clear(f.reached)
	for request := range f.requests {
		want := demand(request)
		for f.given[request] < want {
			if !f.augment(request, capacity) {
				unmet += want - f.given[request]
				break
			}
		}
	}
	return unmet
}

// augment gives a request one more disk, along a shortest augmenting path. The
// disks of a search that fails stay marked as reached: no later path can pass
// through them, so all failures together cost one pass over the network.
func (f *flow) augment(request int, capacity []int) bool {
	f.queue = f.queue[:0]
	end := f.reach(hop{request, -1}, capacity)
	for next := 0; end < 0 && next < len(f.queue); next++ {
		disk := f.queue[next]
		// Latest first, to leave the even load of the early requests alone.
		for i := len(f.users[disk]) - 1; end < 0 && i >= 0; i-- {
			end = f.reach(hop{int(f.users[disk][i]), disk}, capacity)
		}
	}
	if end < 0 {
		return false
	}
	for _, disk := range f.queue {
		f.reached[disk] = false
	}
	for disk := end; disk >= 0; disk = f.via[disk].instead {
		f.give(disk, f.via[disk])
	}
	return true
}

// reach returns the least loaded spare disk of h's request that has room. If there
// is none it queues them all, and returns -1.
func (f *flow) reach(h hop, capacity []int) int {
	best, least, spare := -1, 0, f.spare(h.request)
	for _, disk := range spare {
		if load := len(f.users[disk]); (best < 0 || load < least) && load < capacity[disk] {
			best, least = disk, load
		}
	}
	if best >= 0 {
		f.via[best] = h
		return best
	}
	for _, disk := range spare {
		if !f.reached[disk] {
			f.reached[disk], f.via[disk] = true, h
			f.queue = append(f.queue, disk)
		}
	}
	return -1
}

func (f *flow) give(disk int, h hop) {
	disks := f.requests[h.request]
	from, to := slices.Index(disks, disk), len(f.spare(h.request))-1
	if h.instead < 0 {
		f.given[h.request]++
	} else {
		to = slices.Index(disks, h.instead)
		i := slices.Index(f.users[h.instead], int32(h.request))
		f.users[h.instead] = slices.Delete(f.users[h.instead], i, i+1)
	}
	disks[from], disks[to] = disks[to], disks[from]
	f.users[disk] = append(f.users[disk], int32(h.request))
}
