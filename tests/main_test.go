// Package tests checks pdfs from the outside: the built command, a daemon in a
// process of its own, and a real mount. It needs root.
//
// The tests run in mount, network and process namespaces of their own, with a
// /dev of their own. So they see nobody else's daemons, syslog or ports, and
// however they end, no process or mount outlives them. They do not run in
// parallel: a child holds its parent's files until exec, and so keeps a mount busy.
package tests

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"pdfs/internal/mounts"
)

const scratchVariable = "_PDFS_TEST_SCRATCH"

var (
	// scratch is a folder that every user can enter. It is empty outside the namespaces.
	scratch = os.Getenv(scratchVariable)
	// program is the pdfs command.
	program = filepath.Join(scratch, "pdfs")
)

func TestMain(m *testing.M) {
	playRole()
	var err error
	if scratch == "" {
		err = runIsolated()
	} else if err = furnish(); err == nil {
		os.Exit(m.Run())
	}
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && exit.ExitCode() > 0 {
		os.Exit(exit.ExitCode())
	} else if err != nil {
		fmt.Fprintln(os.Stderr, "tests:", err)
		os.Exit(1)
	}
}

// runIsolated builds pdfs, and runs this program again in new namespaces.
func runIsolated() error {
	if os.Geteuid() != 0 {
		return errors.New("mounts and loop devices need root")
	}
	dir, err := os.MkdirTemp("", "pdfs-tests-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	if err := errors.Join(os.Chmod(dir, 0o755), build(filepath.Join(dir, "pdfs"))); err != nil {
		return err
	}
	runtime.LockOSThread() // the parent, for Pdeathsig, is a thread
	cmd := exec.Command("/proc/self/exe", os.Args[1:]...)
	cmd.Env = append(os.Environ(), scratchVariable+"="+dir, "GORACE=halt_on_error=1 atexit_sleep_ms=0")
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags: unix.CLONE_NEWNS | unix.CLONE_NEWNET | unix.CLONE_NEWPID,
		Pdeathsig:  unix.SIGKILL,
	}
	return cmd.Run()
}

// build makes the command, with the race detector if the tests have it.
func build(path string) error {
	cmd := exec.Command("go", "build", "-buildvcs=false", "-o", path)
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		cmd.Args = append(cmd.Args, "-race")
	}
	cmd.Args = append(cmd.Args, "pdfs/cmd/pdfs")
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("building pdfs: %s\n%s", err.Error(), out)
	}
	return os.Chmod(path, 0o755)
}

// furnish makes the new namespaces usable.
func furnish() error {
	if os.Getpid() != 1 {
		return errors.New(scratchVariable + " must not be set")
	}
	unix.Umask(0o022)
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil {
		return fmt.Errorf("making mounts private: %w", err)
	}
	if err := unix.Mount("proc", "/proc", "proc", 0, ""); err != nil {
		return fmt.Errorf("mounting /proc: %w", err)
	}
	// Our copies of the machine's pdfs mounts would keep their disks in use.
	inherited, _ := mounts.All()
	for _, m := range inherited {
		_ = mounts.Detach(m.Dir, true)
	}
	return errors.Join(makeDev(), raiseLoopback())
}

// makeDev mounts a /dev in which, as on most machines, every user may open fuse.
func makeDev() error {
	if err := unix.Mount("tmpfs", "/dev", "tmpfs", 0, "mode=755"); err != nil {
		return fmt.Errorf("mounting /dev: %w", err)
	}
	errs := []error{os.Mkdir("/dev/shm", 0), unix.Chmod("/dev/shm", 0o1777), os.Symlink("/proc/self/fd", "/dev/fd")}
	for fd, name := range []string{"stdin", "stdout", "stderr"} {
		errs = append(errs, os.Symlink(fmt.Sprint("fd/", fd), "/dev/"+name))
	}
	for name, n := range map[string]struct{ mode, major, minor uint32 }{
		"null": {0o666, 1, 3}, "zero": {0o666, 1, 5}, "random": {0o666, 1, 8}, "urandom": {0o666, 1, 9},
		"fuse": {0o666, 10, 229}, "loop-control": {0o600, 10, 237},
	} {
		path := "/dev/" + name
		errs = append(errs, unix.Mknod(path, unix.S_IFCHR, int(unix.Mkdev(n.major, n.minor))), unix.Chmod(path, n.mode))
	}
	return errors.Join(errs...)
}

func raiseLoopback() error {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Close(fd) }()
	request, err := unix.NewIfreq("lo")
	if err != nil {
		return err
	}
	request.SetUint16(unix.IFF_UP | unix.IFF_LOOPBACK | unix.IFF_RUNNING)
	return unix.IoctlIfreq(fd, unix.SIOCSIFFLAGS, request)
}
