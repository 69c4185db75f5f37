package dictionary_test

import (
	"fmt"
	"log"

	"pdfs/dictionary"
	"pdfs/disks"
	"pdfs/expander"
	"pdfs/internal/simdisk"
)

// blankArray has its disks in memory. disks.OpenDevices gives real ones.
func blankArray(n int) (*disks.Array, []disks.Device) {
	var devs []disks.Device
	for _, d := range simdisk.Set(n, 64<<20) {
		devs = append(devs, d)
	}
	array, err := disks.Create(devs, disks.Config{Data: 1}, nil, disks.Options{})
	if err != nil {
		log.Fatal(err)
	}
	return array, devs
}

func ExampleBuildStatic() {
	array, _ := blankArray(13)
	defer func() { _ = array.Close() }()
	pages := map[string]string{"/": "Welcome", "/about": "Who we are"}
	s, err := dictionary.BuildStatic(array, expander.Seed{}, func(yield func(key, value []byte) bool) {
		for path, page := range pages {
			if !yield([]byte(path), []byte(page)) {
				return
			}
		}
	})
	if err != nil {
		log.Fatal(err)
	}
	for _, path := range []string{"/about", "/shop"} {
		page, err := s.Get([]byte(path))
		fmt.Printf("%q %v\n", page, err)
	}
	// Output:
	// "Who we are" <nil>
	// "" key not found
}

func ExampleDynamic() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	array, devs := blankArray(12)
	d, err := dictionary.CreateDynamic(array, dictionary.DynamicOptions{Capacity: 1000, MaxRecord: 200, Epsilon: 0.1})
	check(err)
	check(d.Put([]byte("inbox/1"), []byte("synced")))
	check(d.Sync())
	check(d.Put([]byte("inbox/1"), []byte("not synced")))
	check(array.Close())

	array, err = disks.Assemble(devs, disks.Options{})
	check(err)
	d, err = dictionary.OpenDynamic(array)
	check(err)
	value, err := d.Get([]byte("inbox/1"))
	check(err)
	fmt.Printf("%s\n", value)
	check(array.Close())
	// Output: synced
}
