// Package control is the channel from the pdfs command to a running daemon.
//
// A daemon listens on an abstract Unix socket, which needs no directory and
// leaves nothing behind:
//
//	@pdfs/<major:minor of the mount>/<start time>-<random>
//
// Nobody can take that name first, because nobody can guess it; clients find it
// in /proc/net/unix. Anybody can listen on a name like it, so a client believes
// only a peer that the kernel says is the mount's owner. The daemon in turn
// answers only root and its own user.
//
// Messages are JSON, one to a line. The daemon greets with an empty reply. Each
// request then gets any number of progress replies and one last reply.
//
// To add a command, declare it in commands.go and call its Handle and Call.
package control

import (
	"encoding/json"
	"errors"
	"net"

	"golang.org/x/sys/unix"
)

const namePrefix = "@pdfs/"

// Command names a request, and types its arguments, its progress reports and its result.
type Command[Args, Progress, Result any] struct{ name string }

// None stands for no arguments, no progress or no result.
type None struct{}

type request struct {
	Command string          `json:"command"`
	Args    json.RawMessage `json:"args"`
}

// reply is the last one unless it has Progress.
type reply struct {
	Progress json.RawMessage `json:"progress,omitempty"`
	Result   json.RawMessage `json:"result,omitempty"`
	Error    string          `json:"error,omitempty"`
}

// peerUser returns the user who made the other end of conn.
func peerUser(conn *net.UnixConn) (int, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return -1, err
	}
	var cred *unix.Ucred
	var credErr error
	err = raw.Control(func(fd uintptr) {
		cred, credErr = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED)
	})
	if err := errors.Join(err, credErr); err != nil {
		return -1, err
	}
	return int(cred.Uid), nil
}
