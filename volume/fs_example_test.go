package volume_test

import (
	"context"
	"fmt"
	"io/fs"
	"log"
	"os"

	"pdfs/disks"
	"pdfs/mkfs"
	"pdfs/volume"
)

// A program makes a volume of six images, stores a file durably, and finds it again.
func ExampleFS() {
	check := func(err error) {
		if err != nil {
			log.Panic(err)
		}
	}
	pool, err := os.MkdirTemp("", "pool")
	check(err)
	defer func() { check(os.RemoveAll(pool)) }()
	_, err = mkfs.Make(context.Background(), []string{pool}, mkfs.Options{Size: 64 << 20})
	check(err)

	devs, _, err := disks.OpenDevices([]string{pool}, disks.OpenOptions{})
	check(err)
	v, err := volume.Open(devs, volume.Options{NoAtime: true})
	check(err)
	defer func() { check(v.Close()) }()
	files := volume.NewFS(v, volume.Caller{UID: 1000, GID: 1000, Umask: 0o022})

	check(files.MkdirAll("site/news", 0o777))
	check(files.WriteFile("site/news/draft", []byte("hello"), 0o666))
	check(files.Rename("site/news/draft", "site/news/today.txt"))
	check(v.Sync())

	names, err := fs.Glob(files, "site/*/*.txt")
	check(err)
	text, err := files.ReadFile(names[0])
	check(err)
	fmt.Println(names, string(text))
	// Output: [site/news/today.txt] hello
}
