package control

import (
	"time"

	"pdfs/fuse"
	"pdfs/volume"
)

var (
	// Describe says what the daemon holds. It never waits for a disk.
	Describe = Command[None, None, Description]{"describe"}
	// Sync makes durable all that the kernel has sent.
	Sync = Command[None, None, None]{"sync"}
	// Finish follows an unmount. It succeeds once all is durable.
	Finish = Command[None, None, Ending]{"finish"}
	// Status reports the volume's health. It never waits for a disk.
	Status = Command[None, None, Health]{"status"}
	// Watch sends a sample at once, and then at the given interval until the unmount.
	Watch = Command[time.Duration, Sample, None]{"watch"}
	// Scrub starts a scrub unless one is running, and waits for it. Hanging up leaves it running.
	Scrub = Command[None, volume.Progress, Outcome]{"scrub"}
	// Rebuild does the same for a rebuild.
	Rebuild = Command[None, volume.Progress, Outcome]{"rebuild"}
	// AddDisks changes the membership, and reports each step. Rebuild then waits for the data to move.
	AddDisks = Command[Change, Step, None]{"add"}
	// ReplaceDisk is AddDisks with one device, in the place of a disk.
	ReplaceDisk = Command[Change, Step, None]{"replace"}
	// RemoveDisks marks disks as leaving.
	RemoveDisks = Command[Change, Step, None]{"remove"}
)

// Description is the result of Describe.
type Description struct {
	// Mount is the "major:minor" of the mount, or empty once the kernel has let go.
	Mount string `json:"mount"`
	// Devices are those that the daemon has locked.
	Devices []DeviceID `json:"devices"`
}

// DeviceID is the same for all paths that lead to one image or block device.
type DeviceID struct {
	Device uint64 `json:"device"` // the block device, or the filesystem that holds the image
	Inode  uint64 `json:"inode"`  // 0 for a block device
}

// Health is the result of Status.
type Health struct {
	Info   volume.Info   `json:"info"`
	Usage  volume.Usage  `json:"usage"`
	Status volume.Status `json:"status"`
}

// Ending is the result of Finish.
type Ending struct {
	// Elsewhere means that the volume is still mounted somewhere, so its disks are not free.
	Elsewhere bool `json:"elsewhere"`
}

// Sample is a daemon's counters at one moment.
type Sample struct {
	Requests fuse.Stats          `json:"requests"`
	Volume   volume.Stats        `json:"volume"`
	Disks    []volume.DiskStatus `json:"disks"`
}

// Outcome is how a scrub or a rebuild ended.
type Outcome struct {
	volume.Progress
	// Problem says why not all is whole, or is empty.
	Problem string `json:"problem,omitempty"`
}

// Change is a request to change the membership.
type Change struct {
	Old    []Device `json:"old"` // disks that leave
	New    []Device `json:"new"` // devices that join
	Domain string   `json:"domain"`
	Size   int64    `json:"size"` // of images to create
	Force  bool     `json:"force"`
	// Start has the daemon start the rebuild, as the client will not.
	Start bool `json:"start"`
}

// Device is a device as the client sees it. Paths are bytes, which JSON strings cannot hold.
type Device struct {
	Given []byte   `json:"given"` // as it was typed: a path, or the number of a disk
	Path  []byte   `json:"path"`  // absolute
	ID    DeviceID `json:"id"`    // zero if there is nothing at Path
}

// Step is one change of membership that has been made.
type Step struct {
	Action Action `json:"action"`
	Number int    `json:"number"`
	Path   string `json:"path"`
	// Unlisted means that the paths given to mount do not lead to a disk that has joined.
	Unlisted bool `json:"unlisted,omitempty"`
}

// Action is what happened to a disk.
type Action string

// The actions.
const (
	Added    Action = "added"
	Returned Action = "returned" // it was one of the volume's own, and was not erased
	Leaving  Action = "leaving"
)
