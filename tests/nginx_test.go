package tests

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
)

const httpAddress = "127.0.0.1:10080"

const nginxConfig = `
daemon off;
user nobody nogroup;
worker_processes 2;
pid DIR/nginx.pid;
error_log DIR/nginx.log;
events {}
http {
	access_log off;
	log_not_found off;
	client_body_temp_path DIR/temp;
	fastcgi_temp_path DIR/temp;
	proxy_temp_path DIR/temp;
	scgi_temp_path DIR/temp;
	uwsgi_temp_path DIR/temp;
	sendfile on;
	server {
		listen ` + httpAddress + `;
		root DIR/mnt;
	}
}
`

// get fetches a file, or a range of it such as "0-9", and checks the status and a successful reply's body.
func (e *env) get(client *http.Client, name, span string, status int, want []byte) error {
	request, err := http.NewRequestWithContext(e.ctx, http.MethodGet, "http://"+httpAddress+"/"+name, nil)
	if err != nil {
		return err
	}
	if span != "" {
		request.Header.Set("Range", "bytes="+span)
	}
	reply, err := client.Do(request)
	if err != nil {
		return err
	}
	got, err := io.ReadAll(reply.Body)
	if reply.StatusCode != status || status < http.StatusBadRequest && !bytes.Equal(want, got) {
		err = errors.Join(err, fmt.Errorf("%s %s: got %s and %d bytes, not %d and the %d expected", name, span, reply.Status, len(got), status, len(want)))
	}
	return errors.Join(err, reply.Body.Close())
}

func TestNginx(t *testing.T) {
	e, _ := newMount(t)
	e.writeSamples()
	large := noise(9, scaled(48<<20, 8<<20)+123)
	e.write("mnt/large", large)
	e.remount("allow_other")
	e.write("nginx.conf", []byte(strings.ReplaceAll(nginxConfig, "DIR", e.dir)))
	e.serve(httpAddress, "/usr/sbin/nginx", "-p", e.dir, "-e", "stderr", "-c", e.path("nginx.conf"))
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 8}}
	defer client.CloseIdleConnections()

	// Ranges go first, while the file is cold.
	var group errgroup.Group
	group.SetLimit(8)
	random := rand.New(rand.NewPCG(1, 1))
	for range 200 {
		from := random.IntN(len(large))
		to := min(from+random.IntN(1<<random.IntN(21)), len(large)-1)
		group.Go(func() error {
			return e.get(client, "large", fmt.Sprint(from, "-", to), http.StatusPartialContent, large[from:to+1])
		})
	}
	for i, size := range sampleSizes {
		group.Go(func() error { return e.get(client, fmt.Sprint("sample", i), "", http.StatusOK, noise(byte(i), size)) })
	}
	require.NoError(t, errors.Join(group.Wait(),
		e.get(client, "large", "-1000", http.StatusPartialContent, large[len(large)-1000:]),
		e.get(client, "large", fmt.Sprint(len(large), "-"), http.StatusRequestedRangeNotSatisfiable, nil),
		e.get(client, "large", "", http.StatusOK, large),
		e.get(client, "page", "", http.StatusNotFound, nil)))

	// Neither a missing name nor old pages may linger in the kernel's caches.
	for version := range byte(3) {
		page := noise(version, 50_000-int(version))
		e.write("mnt/page.new", page)
		require.NoError(t, os.Rename(e.path("mnt/page.new"), e.path("mnt/page")))
		require.NoError(t, e.get(client, "page", "", http.StatusOK, page))
	}
	require.Empty(t, string(e.read("nginx.log")))
}
