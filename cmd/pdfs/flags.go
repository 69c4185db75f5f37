package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"pdfs/disks"
	"pdfs/internal/units"
)

// needs checks that a command has from least to most arguments.
func needs(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < least || len(args) > most {
			return fmt.Errorf("usage: %s (see %s --help)", cmd.UseLine(), cmd.CommandPath())
		}
		return nil
	}
}

// ignore accepts one-letter flags that ask for nothing here.
func ignore(cmd *cobra.Command, letters string) {
	for _, letter := range letters {
		name := "ignored-" + string(letter)
		cmd.Flags().BoolP(name, string(letter), false, "")
		cmd.Flags().Lookup(name).Hidden = true
	}
}

// sizeFlag is a size that is 0 only if it was not given.
type sizeFlag int64

func (s *sizeFlag) Set(text string) error {
	size, err := units.Parse(text)
	if err == nil && size == 0 {
		err = errors.New("give a size above 0")
	}
	*s = sizeFlag(size)
	return err
}

func (s *sizeFlag) String() string {
	if *s == 0 {
		return ""
	}
	return units.Format(int64(*s))
}

func (s *sizeFlag) Type() string { return "size" }

func checkDomainName(name string) error {
	if printable(name) != name || strings.Contains(name, "=") {
		return fmt.Errorf("--domain %s: use a name of printable characters, without =", name)
	} else if err := disks.CheckName(name); err != nil {
		return fmt.Errorf("--domain %w", err)
	}
	return nil
}
