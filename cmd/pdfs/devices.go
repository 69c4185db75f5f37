package main

import (
	"errors"
	"fmt"
	"time"

	"pdfs/disks"
)

var errNoImages = errors.New("holds no images: check the path")

// deviceSet is the devices that a command was given.
type deviceSet struct {
	devs   []disks.Device // at least one
	absent []error        // a line for each that could not be opened
}

// openDevices opens and locks the devices that are there.
func openDevices(paths []string, readOnly bool) (s deviceSet, err error) {
	if paths, err = members(paths, 0); err != nil {
		return s, err
	}
	err = whenFree(paths, func(wait time.Duration) (err error) {
		s.devs, s.absent, err = disks.OpenDevices(paths, disks.OpenOptions{ReadOnly: readOnly, Wait: wait})
		return err
	})
	switch {
	case err != nil || len(s.devs) > 0:
		return s, err
	case len(s.absent) > 0:
		return s, s.absent[0]
	}
	return s, fmt.Errorf("%s %w", paths[0], errNoImages)
}

// explain adds what may be the cause of a failure to open the volume.
func (s deviceSet) explain(err error) error {
	if len(s.absent) > 0 {
		return fmt.Errorf("%w (%w)", err, s.absent[0])
	}
	return err
}

func (s deviceSet) warn() {
	for _, err := range s.absent {
		say("warning: " + err.Error())
	}
}

func (s deviceSet) close() {
	for _, d := range s.devs {
		_ = d.Close() // whoever wrote has flushed
	}
}
