package control

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

type handler func(ctx context.Context, args json.RawMessage, send func(reply)) (json.RawMessage, error)

// Server is a daemon's end of the channel. The zero Server is ready for Handle, and then Listen.
type Server struct {
	handlers map[string]handler
	listener *net.UnixListener
	running  sync.WaitGroup
	closing  context.Context
	close    context.CancelFunc
}

// watcherGrace is how long Close waits for a client that has been sent progress.
// It only watches, and may have been suspended.
const watcherGrace = 500 * time.Millisecond

// Handle makes s answer c with do. The context ends when the client hangs up.
func (c Command[Args, Progress, Result]) Handle(s *Server, do func(context.Context, Args, func(Progress)) (Result, error)) {
	if s.handlers == nil {
		s.handlers = make(map[string]handler)
	}
	s.handlers[c.name] = func(ctx context.Context, raw json.RawMessage, send func(reply)) (json.RawMessage, error) {
		var args Args
		if err := json.Unmarshal(raw, &args); err != nil {
			return nil, fmt.Errorf("bad arguments for %s: %w", c.name, err)
		}
		result, err := do(ctx, args, func(p Progress) {
			if encoded, err := json.Marshal(p); err == nil {
				send(reply{Progress: encoded})
			}
		})
		if err != nil {
			return nil, err
		}
		return json.Marshal(result)
	}
}

// Listen starts to answer for the mount whose "major:minor" is device.
func (s *Server) Listen(device string) (err error) {
	var now unix.Timespec
	if err := unix.ClockGettime(unix.CLOCK_BOOTTIME, &now); err != nil {
		return err
	}
	name := fmt.Sprintf("%s%s/%016x-%s", namePrefix, device, now.Nano(), rand.Text())
	if s.listener, err = net.ListenUnix("unix", &net.UnixAddr{Net: "unix", Name: name}); err != nil {
		return fmt.Errorf("cannot open the control channel: %w", err)
	}
	s.closing, s.close = context.WithCancel(context.Background())
	s.running.Go(s.accept)
	return nil
}

// Close takes no more clients, and gives those that it has a while to finish.
func (s *Server) Close(grace time.Duration) {
	_ = s.listener.Close()
	s.close()
	idle := make(chan struct{})
	go func() {
		s.running.Wait()
		close(idle)
	}()
	select {
	case <-idle:
	case <-time.After(grace):
	}
}

func (s *Server) accept() {
	for {
		conn, err := s.listener.AcceptUnix()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil { // out of descriptors or memory, for now
			time.Sleep(100 * time.Millisecond)
			continue
		}
		// Checked here, so that strangers cannot pile up connections.
		if user, err := peerUser(conn); err != nil || user != 0 && user != os.Geteuid() {
			_ = json.NewEncoder(conn).Encode(reply{Error: "permission denied: run this as root or as the user who mounted it"})
			_ = conn.Close()
			continue
		}
		s.running.Go(func() { s.serve(conn) })
	}
}

func (s *Server) serve(conn *net.UnixConn) {
	defer func() { _ = conn.Close() }()
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	// Reading goes on during a command, to notice the client leaving.
	requests := make(chan request)
	go func() {
		defer close(requests)
		defer cancel()
		for in := json.NewDecoder(conn); ; {
			var r request
			if in.Decode(&r) != nil {
				return
			}
			requests <- r
		}
	}()
	// One Write for each reply keeps concurrent progress reports apart.
	watching := sync.OnceFunc(func() {
		stop := context.AfterFunc(s.closing, func() { _ = conn.SetDeadline(time.Now().Add(watcherGrace)) })
		context.AfterFunc(ctx, func() { stop() })
	})
	send := func(r reply) {
		if r.Progress != nil {
			watching()
		}
		_ = json.NewEncoder(conn).Encode(r)
	}
	send(reply{})
	for r := range requests {
		send(s.answer(ctx, r, send))
	}
}

func (s *Server) answer(ctx context.Context, r request, send func(reply)) reply {
	handle, ok := s.handlers[r.Command]
	if !ok {
		return reply{Error: fmt.Sprintf("the running daemon does not know %q: mount again with this version of pdfs", r.Command)}
	}
	result, err := handle(ctx, r.Args, send)
	if err != nil {
		return reply{Error: err.Error()}
	}
	return reply{Result: result}
}
