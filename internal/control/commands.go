package control

var (
	// Describe says what the daemon holds. It never waits for a disk.
	Describe = Command[None, None, Description]{"describe"}
	// Sync makes durable all that the kernel has sent.
	Sync = Command[None, None, None]{"sync"}
	// Finish follows an unmount. It succeeds once all is durable and the disks are free.
	Finish = Command[None, None, None]{"finish"}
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
