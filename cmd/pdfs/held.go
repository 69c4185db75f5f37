package main

import (
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"

	"pdfs/disks"
	"pdfs/internal/control"
)

// heldDevices is the devices that a daemon has locked. The volume closes one
// that fails or leaves, which takes it off the list.
type heldDevices struct {
	mu   sync.Mutex
	list []*heldDevice
}

// heldDevice is named by its absolute path, which means the same to every client.
type heldDevice struct {
	disks.Device
	name string
	id   control.DeviceID
	in   *heldDevices
}

func (h *heldDevices) hold(dev disks.Device) disks.Device {
	path := pathOf(dev.Name())
	d := &heldDevice{Device: dev, name: nameOf(absolute(path)), in: h}
	d.id, _ = identify(path)
	h.mu.Lock()
	defer h.mu.Unlock()
	h.list = append(h.list, d)
	return d
}

func (d *heldDevice) Name() string { return d.name }

func (d *heldDevice) Close() error {
	err := d.Device.Close()
	d.in.mu.Lock()
	defer d.in.mu.Unlock()
	d.in.list = slices.DeleteFunc(d.in.list, func(other *heldDevice) bool { return other == d })
	return err
}

func (h *heldDevices) ids() (ids []control.DeviceID) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, d := range h.list {
		ids = append(ids, d.id)
	}
	return ids
}

// name is empty for a device that is not held.
func (h *heldDevices) name(id control.DeviceID) string {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, d := range h.list {
		if d.id == id && id != (control.DeviceID{}) {
			return d.name
		}
	}
	return ""
}

// nameOf is what package disks calls the device at path: an unusual path is quoted.
func nameOf(path string) string {
	if quoted := strconv.Quote(path); quoted[1:len(quoted)-1] != path {
		return quoted
	}
	return path
}

// pathOf undoes nameOf.
func pathOf(name string) string {
	if path, err := strconv.Unquote(name); err == nil && name[0] == '"' {
		return path
	}
	return name
}

// absolute is filepath.Abs, except that it leaves "link/.." for the kernel to resolve.
func absolute(path string) string {
	if dir, err := os.Getwd(); err == nil && !filepath.IsAbs(path) {
		path = dir + "/" + path
	}
	if slices.Contains(strings.Split(path, "/"), "..") {
		return path
	}
	return filepath.Clean(path)
}
