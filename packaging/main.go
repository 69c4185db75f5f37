// Command packaging builds the Debian package of nfpm.yaml into the folder that it is given.
// It has a module of its own, and takes only the part of nfpm that it needs.
package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/goreleaser/nfpm/v2"
	"github.com/goreleaser/nfpm/v2/deb"
)

func main() {
	if err := build(os.Args[len(os.Args)-1]); err != nil {
		fmt.Fprintln(os.Stderr, "packaging:", err)
		os.Exit(1)
	}
}

func build(dir string) error {
	config, err := nfpm.ParseFile("nfpm.yaml")
	if err != nil {
		return err
	}
	info, err := config.Get("deb")
	if err != nil {
		return err
	}
	info = nfpm.WithDefaults(info)
	name := deb.Default.ConventionalFileName(info)
	out, err := os.Create(filepath.Join(dir, name))
	if err != nil {
		return err
	}
	if err := errors.Join(deb.Default.Package(info, out), out.Close()); err != nil {
		return errors.Join(err, os.Remove(out.Name()))
	}
	fmt.Println("Made", name)
	return nil
}
