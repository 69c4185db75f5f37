package tests

import (
	"fmt"
	"os"
	"os/exec"
)

const roleVariable = "_PDFS_TEST_ROLE"

// roles are what this program can do as a child of a test, for checks that need a process of their own.
var roles = map[string]func(args []string) error{
	"contend":   contend,
	"create":    createUnderSignals,
	"posixtest": runPosixtest,
}

// child prepares a process that plays a role.
func (e *env) child(role string, args ...string) *exec.Cmd {
	cmd := e.command("/proc/self/exe", args...)
	cmd.Env = append(cmd.Env, roleVariable+"="+role)
	return cmd
}

// playRole does not return if this process is such a child.
func playRole() {
	play := roles[os.Getenv(roleVariable)]
	if play == nil {
		return
	}
	if err := play(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(0)
}
