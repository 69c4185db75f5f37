package mounts

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"

	"golang.org/x/sys/unix"
)

var optionEscaper = strings.NewReplacer(`\`, `\\`, `,`, `\,`)

// attachAsUser has the setuid helper mount, and pass the descriptor back over a socket.
func attachAsUser(dir string, o Options, options []string) (int, error) {
	options = append(options, "subtype="+subtype, "fsname="+optionEscaper.Replace(o.Source))
	for name, flag := range Flags {
		if o.Flags&flag != 0 {
			options = append(options, name)
		}
	}
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return -1, err
	}
	defer func() { _ = unix.Close(pair[0]) }()
	theirs := os.NewFile(uintptr(pair[1]), "fusermount socket")
	err = fusermount(theirs, "-o", strings.Join(options, ","), "--", dir)
	_ = theirs.Close()
	if err != nil {
		return -1, fmt.Errorf("cannot mount on %s: %w", dir, err)
	}
	return receiveDescriptor(pair[0])
}

func receiveDescriptor(socket int) (int, error) {
	rights := make([]byte, unix.CmsgSpace(4))
	_, n, _, _, err := unix.Recvmsg(socket, make([]byte, 1), rights, unix.MSG_CMSG_CLOEXEC|unix.MSG_DONTWAIT)
	if err != nil {
		return -1, fmt.Errorf("reading from fusermount: %w", err)
	}
	if messages, err := unix.ParseSocketControlMessage(rights[:n]); err == nil && len(messages) == 1 {
		if fds, err := unix.ParseUnixRights(&messages[0]); err == nil && len(fds) == 1 {
			return fds[0], nil
		}
	}
	return -1, errors.New("fusermount passed no connection back")
}

func detachAsUser(dir string, lazy bool) error {
	flags := "-u"
	if lazy {
		flags = "-uz"
	}
	err := fusermount(nil, flags, "--", dir)
	if err != nil && strings.HasSuffix(err.Error(), "busy") {
		return ErrBusy
	}
	return err
}

// fusermount runs the helper, and turns what it prints on failure into a one-line error.
func fusermount(socket *os.File, args ...string) error {
	// mount(8) and cron may run us with no useful PATH.
	for _, name := range []string{"fusermount3", "fusermount", "/bin/fusermount3", "/bin/fusermount"} {
		path, err := exec.LookPath(name)
		if err != nil {
			continue
		}
		cmd := exec.Command(path, args...)
		cmd.Env = []string{"_FUSE_COMMFD=3"} // and no locale, so that messages can be recognised
		cmd.ExtraFiles = []*os.File{socket}
		out, err := cmd.CombinedOutput()
		if err != nil && len(out) > 0 {
			return errors.New(strings.ReplaceAll(strings.TrimSpace(string(out)), "\n", "; "))
		}
		return err
	}
	return errors.New("fusermount3 is not installed: install the fuse3 package, or run as root")
}
