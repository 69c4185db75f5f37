package bench

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
)

const (
	perDirectory = 1000
	transfer     = 1 << 20
)

// Most messages are small, and most of their bytes are in a few large ones.
var mailSizes = []int{1200, 2500, 4000, 5500, 7500, 11_000, 18_000, 30_000, 60_000, 250_000}

// contents gives each file bytes of its own that do not compress, at no cost.
type contents []byte

func newContents(largest int) contents {
	c := make(contents, max(largest, transfer)+transfer)
	_, _ = rand.NewChaCha8([32]byte{}).Read(c) // never fails
	return c
}

func (c contents) of(i, size int) []byte { return c[i*17%transfer:][:size] }

var errWrongBytes = errors.New("it does not hold what was written")

func workloads(dir string, o Options) []work {
	c := newContents(o.FileSize)
	path := func(i int) string { return fmt.Sprintf("%s/%d/%010d.message.example.org", dir, i/perDirectory, i) }
	order := rand.New(rand.NewPCG(1, 1)).Perm(o.Files)
	read := func(clients int, files []int) work {
		return work{name: "cold read", clients: clients, count: len(files), bytes: int64(len(files) * o.FileSize), before: o.Cool, do: func(i int) error {
			got, err := os.ReadFile(path(files[i]))
			if err == nil && !bytes.Equal(got, c.of(files[i], o.FileSize)) {
				err = fmt.Errorf("%s: %w", path(files[i]), errWrongBytes)
			}
			return err
		}}
	}
	create := work{
		name: "create", clients: min(4, o.Clients), count: o.Files, bytes: int64(o.Files * o.FileSize), after: o.Sync,
		before: func() (err error) {
			for i := 0; i < o.Files && err == nil; i += perDirectory {
				err = os.Mkdir(filepath.Dir(path(i)), 0o700)
			}
			return err
		},
		do: func(i int) error { return os.WriteFile(path(i), c.of(i, o.FileSize), 0o600) },
	}
	// Few of the files are read, or their directories and neighbours would be warm.
	alone, together := (o.Files+99)/100, o.Files/10
	return append([]work{create, read(1, order[:alone]), read(o.Clients, order[alone:][:together]), deliveries(dir, c, o)}, largeFile(dir+"/large", c, o)...)
}

// deliveries stores messages as a Maildir server does.
func deliveries(dir string, c contents, o Options) work {
	w := work{name: "deliver", clients: o.Clients, count: o.Deliveries}
	for i := range w.count {
		w.bytes += int64(mailSizes[i%len(mailSizes)])
	}
	w.before = func() error { return errors.Join(os.Mkdir(dir+"/tmp", 0o700), os.Mkdir(dir+"/new", 0o700), o.Cool()) }
	w.do = func(i int) error {
		f, err := os.Create(fmt.Sprint(dir, "/tmp/", i))
		if err != nil {
			return err
		}
		_, err = f.Write(c.of(i, mailSizes[i%len(mailSizes)]))
		if err = errors.Join(err, f.Sync(), f.Close(), os.Rename(f.Name(), fmt.Sprint(dir, "/new/", i))); err != nil {
			return err
		}
		if f, err = os.Open(dir + "/new"); err != nil {
			return err
		}
		return errors.Join(f.Sync(), f.Close())
	}
	return w
}

func largeFile(path string, c contents, o Options) []work {
	var f *os.File
	open := func(flags int) func() error {
		return func() (err error) {
			if err = o.Cool(); err == nil {
				f, err = os.OpenFile(path, flags, 0o600)
			}
			return err
		}
	}
	count := int((o.Large + transfer - 1) / transfer)
	write := work{name: "write large", clients: 1, count: count, bytes: int64(count) * transfer, before: open(os.O_WRONLY | os.O_CREATE)}
	write.after = func() error { return errors.Join(f.Sync(), f.Close()) }
	write.do = func(i int) error {
		_, err := f.Write(c.of(i, transfer))
		return err
	}
	read, got := write, make([]byte, transfer)
	read.name, read.before, read.after = "read large", open(os.O_RDONLY), func() error { return f.Close() }
	read.do = func(i int) error {
		if _, err := f.ReadAt(got, int64(i)*transfer); err != nil || bytes.Equal(got, c.of(i, transfer)) {
			return err
		}
		return fmt.Errorf("%s: %w", path, errWrongBytes)
	}
	return []work{write, read}
}
