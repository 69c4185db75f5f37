package main

import (
	"context"
	"errors"
	"time"

	"golang.org/x/sys/unix"

	"pdfs/internal/control"
	"pdfs/volume"
)

// handleCommands sets up the daemon's side of the control channel.
func (d *daemon) handleCommands() {
	type none = control.None
	control.Describe.Handle(&d.control, func(context.Context, none, func(none)) (control.Description, error) {
		description := control.Description{Devices: d.held.ids()}
		if d.server.Connected() {
			description.Mount = d.server.Device()
		}
		return description, nil
	})
	control.Sync.Handle(&d.control, func(context.Context, none, func(none)) (none, error) {
		return none{}, d.sync()
	})
	control.Finish.Handle(&d.control, func(ctx context.Context, _ none, _ func(none)) (control.Ending, error) {
		return d.finish(ctx)
	})
	control.Status.Handle(&d.control, func(context.Context, none, func(none)) (control.Health, error) {
		return d.health()
	})
	control.Watch.Handle(&d.control, d.sendSamples)
	control.Scrub.Handle(&d.control, awaitTask(d.volume.Scrub))
	control.Rebuild.Handle(&d.control, awaitTask(d.volume.Rebuild))
	control.AddDisks.Handle(&d.control, d.reshape(reshaping.add))
	control.ReplaceDisk.Handle(&d.control, d.reshape(reshaping.replace))
	control.RemoveDisks.Handle(&d.control, d.reshape(reshaping.remove))
}

// whileOpen runs a short command, unless the volume has been closed.
func (d *daemon) whileOpen(do func() error) error {
	d.use.RLock()
	defer d.use.RUnlock()
	select {
	case <-d.closed:
		return errors.New("the volume has been unmounted")
	default:
		return do()
	}
}

// sync makes everything durable, as closing the volume also has.
func (d *daemon) sync() error {
	d.use.RLock()
	defer d.use.RUnlock()
	select {
	case <-d.closed:
		return d.closeErr
	default:
		return d.server.Sync()
	}
}

func (d *daemon) finish(ctx context.Context) (control.Ending, error) {
	if d.server.Connected() {
		return control.Ending{Elsewhere: true}, d.sync()
	}
	select {
	case <-d.closed:
		return control.Ending{}, d.closeErr
	case <-ctx.Done():
		return control.Ending{}, ctx.Err()
	}
}

func (d *daemon) health() (h control.Health, err error) {
	err = d.whileOpen(func() error {
		h = healthOf(d.volume)
		return nil
	})
	return h, err
}

func healthOf(v *volume.Volume) control.Health {
	h := control.Health{Info: v.Info(), Usage: v.Usage(), Status: v.Status()}
	h.Info.Label = printable(h.Info.Label)
	return h
}

// awaitTask answers a command that waits for a task. It does not keep the volume
// open: closing that ends the task, and with it the wait.
func awaitTask(task func(context.Context, func(volume.Progress)) (volume.Progress, error)) func(context.Context, control.None, func(volume.Progress)) (control.Outcome, error) {
	return func(ctx context.Context, _ control.None, show func(volume.Progress)) (control.Outcome, error) {
		show(volume.Progress{})
		progress, err := task(ctx, show)
		if errors.Is(err, unix.EROFS) && progress == (volume.Progress{}) {
			return control.Outcome{}, errReadOnly
		} else if err != nil {
			return control.Outcome{Progress: progress, Problem: printable(err.Error())}, nil
		}
		return control.Outcome{Progress: progress}, nil
	}
}

var errReadOnly = errors.New("the volume is read-only: see pdfs status, and mount it again without -o ro")

// sendSamples is the daemon's side of pdfs stats.
func (d *daemon) sendSamples(ctx context.Context, interval time.Duration, send func(control.Sample)) (control.None, error) {
	if interval < minInterval {
		return control.None{}, errors.New("the interval is too short")
	}
	tick := time.NewTicker(interval)
	defer tick.Stop()
	for {
		var s control.Sample
		if d.whileOpen(func() error { s = d.sample(); return nil }) != nil {
			return control.None{}, nil
		}
		send(s)
		select {
		case <-tick.C:
		case <-d.closed:
		case <-ctx.Done():
			return control.None{}, ctx.Err()
		}
	}
}

func (d *daemon) sample() control.Sample {
	return control.Sample{Requests: d.server.Stats(), Volume: d.volume.Stats(), Disks: d.volume.Status().Disks}
}
