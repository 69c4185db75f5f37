package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"
)

// Go cannot fork, so the daemon is this program started again with the same
// arguments. It prints on its parent's terminal until the mount works, then
// lets go and writes one byte to a pipe. readyVariable holds that pipe's number.
const readyVariable = "_PDFS_READY_FD"

// startInBackground returns when the daemon is ready, or has failed and said why.
func startInBackground() error {
	program, err := os.Executable()
	if err != nil {
		return err
	}
	if err := keepDescriptors(); err != nil {
		return err
	}
	ready, theirs, err := os.Pipe()
	if err != nil {
		return err
	}
	cmd := exec.Command(program, os.Args[1:]...)
	cmd.Args[0] = os.Args[0] // which may be a helper's name
	cmd.Env = append(os.Environ(), readyVariable+"=3")
	cmd.Stdout, cmd.Stderr, cmd.ExtraFiles = os.Stdout, os.Stderr, []*os.File{theirs}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, stopSignals...)
	if err := cmd.Start(); err != nil {
		return fmt.Errorf("cannot start the daemon: %w", err)
	}
	_ = theirs.Close()
	// The daemon has its own session, so Ctrl-C would not reach it.
	go func() { _ = cmd.Process.Signal(<-signals) }()

	if n, _ := ready.Read(make([]byte, 1)); n == 1 {
		return nil
	}
	if err := cmd.Wait(); cmd.ProcessState.ExitCode() <= 0 {
		return fmt.Errorf("the daemon ended before the volume was mounted: %w", cmp.Or(err, errors.New("no reason given")))
	}
	return exitCode(cmd.ProcessState.ExitCode())
}

// keepDescriptors keeps what this process has inherited from its children:
// a script's pipe or lock would otherwise stay open as long as the mount.
func keepDescriptors() error {
	entries, err := os.ReadDir("/proc/self/fd")
	for _, e := range entries {
		if fd, err := strconv.Atoi(e.Name()); err == nil && fd > unix.Stderr {
			unix.CloseOnExec(fd)
		}
	}
	return err
}

// parentProcess is the command that waits for this daemon to be ready.
type parentProcess struct{ ready *os.File }

// waitingParent returns nil unless startInBackground started this process.
func waitingParent() *parentProcess {
	fd, err := strconv.Atoi(os.Getenv(readyVariable))
	if err != nil {
		return nil
	}
	_ = os.Unsetenv(readyVariable)
	unix.CloseOnExec(fd)
	return &parentProcess{os.NewFile(uintptr(fd), "ready")}
}

// release lets go of the terminal and the working directory, and lets the parent exit.
// What the runtime prints in a crash then goes to logFile, if there is one.
func (p *parentProcess) release(logFile *os.File) error {
	null, err := os.OpenFile(os.DevNull, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	err = errors.Join(
		unix.Dup3(int(null.Fd()), unix.Stdout, 0),
		unix.Dup3(int(cmp.Or(logFile, null).Fd()), unix.Stderr, 0),
		null.Close(),
		os.Chdir("/"))
	if err != nil {
		return err
	}
	_, _ = p.ready.Write([]byte{1}) // the mount stays even if the parent has not
	return p.ready.Close()
}
