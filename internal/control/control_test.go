package control

import (
	"context"
	"crypto/rand"
	"errors"
	"os"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

var count = Command[int, int, string]{"count"}

// serve starts a server that answers count with name, after counting up to its argument.
func serve(t *testing.T, device, name string) *Server {
	var s Server
	count.Handle(&s, func(_ context.Context, n int, progress func(int)) (string, error) {
		if n < 0 {
			return "", errors.New("cannot count down")
		}
		for i := range n {
			progress(i)
		}
		return name, nil
	})
	require.NoError(t, s.Listen(device))
	t.Cleanup(func() { s.Close(time.Minute) })
	return &s
}

func connect(t *testing.T, device string) *Client {
	c, err := Dial(device, os.Geteuid())
	require.NoError(t, err)
	t.Cleanup(c.Close)
	return c
}

func TestProgressErrorsAndResultsShareAConnection(t *testing.T) {
	device := rand.Text()
	serve(t, device, "done")
	c := connect(t, device)

	_, err := count.Call(c, -1, nil)
	require.EqualError(t, err, "cannot count down")
	_, err = Sync.Call(c, None{}, nil)
	require.ErrorContains(t, err, `does not know "sync"`)
	_, err = Command[string, int, string]{"count"}.Call(c, "three", nil)
	require.ErrorContains(t, err, "bad arguments")

	var seen []int
	result, err := count.Call(c, 3, func(i int) { seen = append(seen, i) })
	require.NoError(t, err)
	require.Equal(t, "done", result)
	require.Equal(t, []int{0, 1, 2}, seen)
}

func TestTheNewestDaemonOfAMountAnswers(t *testing.T) {
	device := rand.Text()
	serve(t, device, "old")
	serve(t, device, "new")
	serve(t, device+"1", "other")
	result, err := count.Call(connect(t, device), 0, nil)
	require.NoError(t, err)
	require.Equal(t, "new", result)
}

func TestOnlyTheOwnerOfTheMountIsBelieved(t *testing.T) {
	device := rand.Text()
	serve(t, device, "stranger")
	_, err := Dial(device, os.Geteuid()+1)
	require.ErrorIs(t, err, ErrNoDaemon)
}

func TestAClientOutlastsTheListener(t *testing.T) {
	device := rand.Text()
	s := serve(t, device, "still here")
	c := connect(t, device)
	s.Close(0)
	_, err := Dial(device, os.Geteuid())
	require.ErrorIs(t, err, ErrNoDaemon)
	result, err := count.Call(c, 0, nil)
	require.NoError(t, err)
	require.Equal(t, "still here", result)
}

func TestHangingUpCancelsTheCommand(t *testing.T) {
	var s Server
	cause := make(chan error, 1)
	count.Handle(&s, func(ctx context.Context, _ int, progress func(int)) (string, error) {
		progress(0)
		<-ctx.Done()
		cause <- ctx.Err()
		return "", ctx.Err()
	})
	device := rand.Text()
	require.NoError(t, s.Listen(device))
	defer s.Close(time.Minute)
	c := connect(t, device)
	_, err := count.Call(c, 0, func(int) { c.Close() })
	require.ErrorIs(t, err, ErrLost)
	require.ErrorIs(t, <-cause, context.Canceled)
}

func TestAWatcherThatReadsNothingDoesNotHoldUpClose(t *testing.T) {
	var s Server
	started, ended := make(chan struct{}), make(chan struct{})
	count.Handle(&s, func(ctx context.Context, _ int, progress func(int)) (string, error) {
		defer close(ended)
		for ctx.Err() == nil {
			progress(0)
		}
		return "", ctx.Err()
	})
	device := rand.Text()
	require.NoError(t, s.Listen(device))
	c := connect(t, device)
	go func() {
		_, _ = count.Call(c, 0, func(int) {
			close(started)
			<-t.Context().Done()
			runtime.Goexit()
		})
	}()
	<-started
	s.Close(time.Minute)
	select {
	case <-ended:
	default:
		t.Fatal("Close gave up on the client, and did not cut it off")
	}
}
