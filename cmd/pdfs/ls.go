package main

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"

	"pdfs/internal/extract"
	"pdfs/volume"
)

func lsCommand() *cobra.Command {
	var r readRequest
	var deep bool
	cmd := &cobra.Command{
		Use:   "ls [flags] DEVICE...",
		Short: "List the files of a volume, without FUSE or root",
		Long: `List the root directory of a volume that is not mounted, or what --path names: mode,
owner, group, size, time of the last change of content, and path. The devices are only
read, and any number may be missing. pdfs extract copies files out.

--json prints a line for each file. A path that is not UTF-8 is escaped, and
"path_base64" has its bytes, as "target_base64" has those of a link's target.

` + namingHelp,
		Example: `  pdfs ls ./pool
  pdfs ls --recursive --path alice/Maildir /dev/sd[b-i]`,
		Args: needs(1, math.MaxInt),
		RunE: func(_ *cobra.Command, devices []string) error {
			return r.withVolume(devices, func(v *volume.Volume) error { return r.list(v, deep) })
		},
	}
	r.addFlags(cmd)
	cmd.Flags().BoolVarP(&deep, "recursive", "R", false, "list all that is below, too")
	cmd.Flags().BoolVar(&r.json, "json", false, "print each file as JSON")
	return cmd
}

type fileJSON struct {
	Path   string `json:"path"`
	Exact  []byte `json:"path_base64,omitempty"`
	Mode   string `json:"mode"`
	Inode  uint64 `json:"inode"`
	Links  uint32 `json:"links"`
	UID    uint32 `json:"uid"`
	GID    uint32 `json:"gid"`
	Size   int64  `json:"size"`
	Mtime  int64  `json:"mtime"` // seconds since 1970
	Target string `json:"target,omitempty"`

	ExactTarget []byte `json:"target_base64,omitempty"`
}

func (r readRequest) list(v *volume.Volume, deep bool) error {
	out := bufio.NewWriter(os.Stdout) // Flush reports the errors of all writes
	show := func(f extract.File, target string) {
		if r.json {
			j := fileJSON{Mode: f.FileMode().String(), Inode: uint64(f.ID), Links: f.Links, UID: f.UID, GID: f.GID, Size: f.Size, Mtime: f.Mtime.Unix()}
			j.Path, j.Exact = jsonPath(f.Path)
			j.Target, j.ExactTarget = jsonPath(target)
			_ = json.NewEncoder(out).Encode(j)
			return
		} else if target != "" {
			f.Path += " -> " + target
		}
		_, _ = fmt.Fprintf(out, "%-11s %5d %5d %12d %s %s\n", f.FileMode(), f.UID, f.GID, f.Size, f.Mtime.Format(time.DateTime), printable(f.Path))
	}
	var failed atomic.Bool
	err := extract.List(v, r.paths, deep, show, func(path string, err error) {
		failed.Store(true)
		say(path + ": " + err.Error())
	})
	if err = cmp.Or(err, out.Flush()); err == nil && failed.Load() {
		return exitCode(1)
	}
	return err
}
