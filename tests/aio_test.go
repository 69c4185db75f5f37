package tests

import (
	"os"
	"runtime"
	"unsafe"

	"golang.org/x/sys/unix"
)

// aioRequest and aioEvent are struct iocb and struct io_event of linux/aio_abi.h.
type aioRequest struct {
	_              [2]uint64
	opcode, _      uint16
	fd             uint32
	buffer, length uint64
	_              [3]uint64
}

type aioEvent struct {
	_         [2]uint64
	result, _ int64
}

// writeAsync writes p at the start of f as libaio would, and waits for the event.
func writeAsync(f *os.File, p []byte) (int, error) {
	const pwrite = 1
	var queue uintptr
	if _, _, errno := unix.Syscall(unix.SYS_IO_SETUP, 1, uintptr(unsafe.Pointer(&queue)), 0); errno != 0 {
		return 0, errno
	}
	defer func() { _, _, _ = unix.Syscall(unix.SYS_IO_DESTROY, queue, 0, 0) }()
	var pinned runtime.Pinner
	defer pinned.Unpin()
	pinned.Pin(&p[0])
	request := &aioRequest{opcode: pwrite, fd: uint32(f.Fd()), buffer: uint64(uintptr(unsafe.Pointer(&p[0]))), length: uint64(len(p))}
	if _, _, errno := unix.Syscall(unix.SYS_IO_SUBMIT, queue, 1, uintptr(unsafe.Pointer(&request))); errno != 0 {
		return 0, errno
	}
	for {
		var event aioEvent
		switch _, _, errno := unix.Syscall6(unix.SYS_IO_GETEVENTS, queue, 1, 1, uintptr(unsafe.Pointer(&event)), 0, 0); {
		case errno == unix.EINTR:
		case errno != 0:
			return 0, errno
		case event.result < 0:
			return 0, unix.Errno(-event.result)
		default:
			return int(event.result), nil
		}
	}
}
