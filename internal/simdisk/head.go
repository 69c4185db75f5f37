package simdisk

import "time"

// Bandwidth is the bytes per second of a disk that has a seek time.
const Bandwidth = 200e6

// track is how far ahead a transfer may begin without a whole seek.
const track = 800_000

// head serves one transfer at a time, in the order of arrival.
type head struct {
	seek time.Duration
	at   int64 // page
	free time.Time
}

// SetSeek gives the disk one head, as a hard disk has. A transfer that does not
// follow the one before costs this long, or a share of it just ahead. Zero
// turns that off. Under testing/synctest it takes no real time.
func (d *Disk) SetSeek(seek time.Duration) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.head.seek = seek
}

// serve returns how long from now a transfer ends.
func (h *head) serve(s span) time.Duration {
	if h.seek == 0 {
		return 0
	}
	move, now := h.seek, time.Now()
	if s.first >= h.at {
		move = h.seek * time.Duration(min(span{h.at, s.first}.bytes(), track)) / track
	}
	wait := max(0, h.free.Sub(now)) + move + time.Duration(s.bytes())*time.Second/Bandwidth
	h.at, h.free = s.end, now.Add(wait)
	return wait
}
