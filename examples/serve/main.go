// Command serve serves a volume's files over HTTP, ranges included, without FUSE or root.
//
//	go run ./examples/serve ./pool
//
// With -dir it serves an ordinary directory instead, such as a mount, for comparison.
package main

import (
	"bufio"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"net/http"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"pdfs/disks"
	"pdfs/volume"
)

func main() {
	address := flag.String("listen", "127.0.0.1:8080", "serve on `HOST:PORT`")
	dir := flag.String("dir", "", "serve the directory `DIR`, and no volume")
	flag.Parse()
	var err error
	switch {
	case *dir == "" && flag.NArg() > 0:
		err = serveVolume(*address, flag.Args())
	case *dir != "" && flag.NArg() == 0:
		err = serve(*address, os.DirFS(*dir))
	default:
		err = errors.New("usage: serve [-listen HOST:PORT] DEVICE... | -dir DIR")
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "serve:", err)
		os.Exit(1)
	}
}

func serveVolume(address string, paths []string) error {
	devs, absent, err := disks.OpenDevices(paths, disks.OpenOptions{ReadOnly: true})
	if err != nil {
		return err
	}
	for _, err := range absent {
		slog.Warn(err.Error())
	}
	v, err := volume.Open(devs, volume.Options{ReadOnly: true, Log: slog.Default()})
	if err != nil {
		return err
	}
	err = serve(address, buffered{volume.NewFS(v, volume.Caller{})})
	return errors.Join(err, v.Close())
}

// serve returns after a signal, once no request uses files any more.
func serve(address string, files fs.FS) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	server := &http.Server{Addr: address, Handler: http.FileServerFS(files), ReadHeaderTimeout: 10 * time.Second}
	failed := make(chan error, 1)
	go func() { failed <- server.ListenAndServe() }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
		stop() // so that a second signal need not wait for a slow client
		return server.Shutdown(context.Background())
	}
}

// buffered reads in large pieces. net/http asks for 512 bytes and then for
// 32 KiB at a time, and with no page cache each of those would go to a disk.
type buffered struct{ files *volume.FS }

var readers = sync.Pool{New: func() any { return bufio.NewReaderSize(nil, 256<<10) }} //nolint:forbidigo // sync.Pool sets the signature

func (b buffered) Open(name string) (fs.File, error) {
	f, err := b.files.OpenFile(name, os.O_RDONLY, 0)
	if err != nil {
		return nil, err
	}
	in := readers.Get().(*bufio.Reader)
	in.Reset(f)
	return bufferedFile{f, in}, nil
}

type bufferedFile struct {
	*volume.File
	in *bufio.Reader
}

func (f bufferedFile) Read(p []byte) (int, error) { return f.in.Read(p) }

func (f bufferedFile) Seek(offset int64, whence int) (int64, error) {
	if whence == io.SeekCurrent {
		offset -= int64(f.in.Buffered())
	}
	f.in.Reset(f.File)
	return f.File.Seek(offset, whence)
}

func (f bufferedFile) Close() error {
	readers.Put(f.in)
	return f.File.Close()
}
