package control

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"time"
)

var (
	// ErrNoDaemon means that nobody trustworthy listens for a mount.
	ErrNoDaemon = errors.New("no daemon answers")
	// ErrLost means that the daemon went away or fell silent before it had answered.
	ErrLost = errors.New("the daemon did not answer")
)

const greetingTimeout = 10 * time.Second

// Client is a connection to a daemon. It carries one command at a time.
type Client struct {
	conn *net.UnixConn
	in   *json.Decoder
}

// Dial connects to the daemon of the mount whose "major:minor" is device, and
// which the user owner mounted.
func Dial(device string, owner int) (*Client, error) {
	// The socket table can drop a line while other sockets come and go.
	for range 3 {
		names, err := listeners(namePrefix + device + "/")
		if err != nil {
			return nil, err
		}
		// Newest first: the number is reused while an earlier daemon may still be writing out.
		for _, name := range slices.Backward(names) {
			if c, err := dial(name, owner); !errors.Is(err, ErrNoDaemon) {
				return c, err
			}
		}
	}
	return nil, ErrNoDaemon
}

// DescribeAll asks every daemon of this user, mounted or on its way out.
func DescribeAll() []Description {
	names, _ := listeners(namePrefix)
	var all []Description
	for _, name := range names {
		c, err := dial(name, os.Geteuid())
		if err != nil {
			continue
		}
		if d, err := c.describe(); err == nil {
			all = append(all, d)
		}
	}
	return all
}

// DescribeMount asks the daemon that Dial would connect to.
func DescribeMount(device string, owner int) (Description, error) {
	c, err := Dial(device, owner)
	if err != nil {
		return Description{}, err
	}
	return c.describe()
}

// describe ends the connection.
func (c *Client) describe() (Description, error) {
	defer c.Close()
	_ = c.conn.SetDeadline(time.Now().Add(greetingTimeout))
	return Describe.Call(c, None{}, nil)
}

// listeners returns the sorted socket names that start with prefix.
func listeners(prefix string) ([]string, error) {
	table, err := os.ReadFile("/proc/net/unix")
	if err != nil {
		return nil, fmt.Errorf("cannot look for the daemon: %w", err)
	}
	var names []string
	for field := range strings.FieldsSeq(string(table)) {
		if strings.HasPrefix(field, prefix) {
			names = append(names, field)
		}
	}
	slices.Sort(names)
	return slices.Compact(names), nil
}

func dial(name string, owner int) (*Client, error) {
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Net: "unix", Name: name})
	if err != nil {
		return nil, ErrNoDaemon
	}
	c := &Client{conn: conn, in: json.NewDecoder(conn)}
	if user, err := peerUser(conn); err != nil || user != owner {
		c.Close()
		return nil, ErrNoDaemon
	}
	_ = conn.SetDeadline(time.Now().Add(greetingTimeout))
	if _, err := c.receive(); err != nil {
		c.Close()
		return nil, err
	}
	_ = conn.SetDeadline(time.Time{})
	return c, nil
}

// Close hangs up, which cancels a command under way.
func (c *Client) Close() { _ = c.conn.Close() }

func (c *Client) receive() (reply, error) {
	var r reply
	if err := c.in.Decode(&r); err != nil {
		return r, ErrLost
	}
	if r.Error != "" {
		return r, errors.New(r.Error)
	}
	return r, nil
}

// Call runs c in the daemon and waits for its result. Reports go to progress, which may be nil.
func (c Command[Args, Progress, Result]) Call(to *Client, args Args, progress func(Progress)) (result Result, err error) {
	encoded, err := json.Marshal(args)
	if err != nil {
		return result, err
	}
	if err := json.NewEncoder(to.conn).Encode(request{Command: c.name, Args: encoded}); err != nil {
		return result, ErrLost
	}
	for {
		r, err := to.receive()
		if err != nil {
			return result, err
		}
		if r.Progress == nil {
			err := json.Unmarshal(r.Result, &result)
			return result, err
		}
		var report Progress
		if err := json.Unmarshal(r.Progress, &report); err != nil {
			return result, err
		}
		if progress != nil {
			progress(report)
		}
	}
}
