package volume_test

import (
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	vt "pdfs/internal/volumetest"
)

// roundTime is what a read takes on the fake clock of testing/synctest, where
// nothing else takes any time. So the time that passes counts rounds.
const roundTime = time.Millisecond

func setDelay(set vt.Disks, d time.Duration) {
	for _, disk := range set.Present() {
		disk.SetDelay(d, 0)
	}
}

func rounds(do func()) int {
	start := time.Now()
	do()
	return int((time.Since(start) + roundTime - 1) / roundTime)
}

func create(path string) vt.Op {
	return vt.Op{Kind: vt.Create, Path: path, Mode: syscall.S_IFREG | 0o644}
}
func mkdir(path string) vt.Op {
	return vt.Op{Kind: vt.Create, Path: path, Mode: syscall.S_IFDIR | 0o755}
}
func fsync(path string) vt.Op  { return vt.Op{Kind: vt.Fsync, Path: path} }
func unlink(path string) vt.Op { return vt.Op{Kind: vt.Unlink, Path: path} }

func rename(from, to string) vt.Op { return vt.Op{Kind: vt.Rename, Path: from, To: to} }

func write(path string, off int64, n int) vt.Op {
	return vt.Op{Kind: vt.Write, Path: path, Off: off, Data: vt.Bytes(int(off%1000)+n+len(path), n)}
}

func truncate(path string, size int64) vt.Op { return vt.Op{Kind: vt.Truncate, Path: path, Off: size} }

func punch(path string, off, n int64) vt.Op {
	return vt.Op{Kind: vt.Fallocate, Path: path, Off: off, Len: n, Flags: unix.FALLOC_FL_PUNCH_HOLE | unix.FALLOC_FL_KEEP_SIZE}
}
