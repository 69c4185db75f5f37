package main

import (
	"slices"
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
