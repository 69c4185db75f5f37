package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"pdfs/mkfs"
	"pdfs/volume"
)

func mkfsCommand() *cobra.Command {
	var (
		o                           mkfs.Options
		data, parity                int
		size, bucket, block, memory sizeFlag
		layout, from                string
		domains                     []string
		asJSON                      bool
	)
	cmd := &cobra.Command{
		Use:   "mkfs [flags] DEVICE...",
		Short: "Make a volume",
		Long: `Make one volume from block devices or image files. A folder stands for the images
in it. All devices are checked before any is written.

Large files are cut into K data parts and M parity parts, and any M disks may
fail. The code is chosen for the number of disks unless you give it:

  disks  1    2    3    4    5    6-7  8    9    10   11   12 and more
  K+M    1+0  1+1  2+1  2+2  3+2  4+2  5+2  6+2  7+2  8+2  8+3

--size creates the images that do not exist, as sparse files. An empty folder
gets K+M of them, six by default. So does a lone new name with no extension.
Units are powers of 1024: 10G, 10GB and 10GiB are the same.

Disks that can fail together, such as those of one host, belong in one --domain.
Any one domain may then go as a whole: no block has more than M parts in it, and
the default K is lowered to fit. A device given in --domain need not be repeated.

The greedy layout fills disks of any sizes evenly. The ring layout, for equal disks
without domains, spreads parity and rebuild load by a block design.

--profile chooses for a kind of work. --bucket, --block and --data win over it.
A file of up to an eighth of a bucket lives in its record, and takes one read.

  profile  bucket  block  K at most
  (none)   4K      1M     8
  mail     16K     256K   4
  web      64K     1M     4
  media    4K      1M     16

--parts K keeps files of up to K eighths of a bucket in their records too, coded
over as many as K+M buckets. They take one round of up to K reads instead of two
rounds of one. It needs --bucket 16K or more, and more than K+M disks.

--from fills the volume with a tree, much faster than a copy through a mount. It
keeps owners, modes, times, links, devices, extended attributes, ACLs and holes.
The tree must not change meanwhile. Records are sorted in temporary files under
$TMPDIR. Until the load is complete, the devices hold no volume.`,
		Example: `  pdfs mkfs --data 4 --parity 2 /dev/sd[b-i]
  pdfs mkfs --size 10G ./pool
  pdfs mkfs --profile web --from /srv/www /dev/sd[b-g]
  pdfs mkfs --size 1.5T a.img b.img c.img
  pdfs mkfs --domain a=/dev/nbd0,/dev/nbd1 --domain b=/dev/nbd2,/dev/nbd3`,
		Args: func(cmd *cobra.Command, paths []string) error { return needs(1-len(domains), math.MaxInt)(cmd, paths) },
		RunE: func(cmd *cobra.Command, paths []string) (err error) {
			if o.Ring = layout == "ring"; !o.Ring && layout != "greedy" {
				return fmt.Errorf("--layout %s is not known: use greedy or ring", layout)
			}
			if o.Domains, err = parseDomains(domains); err != nil {
				return err
			}
			if cmd.Flags().Changed("data") {
				o.Data = &data
			}
			if cmd.Flags().Changed("parity") {
				o.Parity = &parity
			}
			o.Size, o.Bucket, o.Block = int64(size), int(bucket), int64(block)
			if from != "" {
				o.From = &volume.Tree{Dir: from, Memory: cmp.Or(int64(memory), volume.DefaultLoadMemory)}
			} else if cmd.Flags().Changed("from") || memory != 0 {
				return errors.New("no tree to load: give a directory with --from, or leave out --from and --memory")
			}
			made, err := makeVolume(paths, o)
			if err != nil {
				return err
			} else if asJSON {
				return printJSON(madeAsJSON(made))
			}
			printMade(made, o)
			return nil
		},
	}
	flags := cmd.Flags()
	flags.IntVar(&data, "data", 0, "cut large files into `K` data parts")
	flags.IntVar(&parity, "parity", 0, "survive the loss of `M` disks")
	flags.Var(&size, "size", "create images that do not exist, of `SIZE` each")
	flags.Var(&bucket, "bucket", "`SIZE` of a bucket: a power of two from 4K to 64K")
	flags.Var(&block, "block", "`SIZE` of the blocks that files are cut into: 64K to 1M")
	flags.IntVar(&o.Parts, "parts", 0, "code files of up to `K` eighths of a bucket over several buckets: 2 to 4")
	flags.StringVar(&o.Profile, "profile", "", "choose bucket, block and code for this `WORK`: mail, web or media")
	flags.StringVar(&from, "from", "", "fill the volume with a copy of the tree at `DIR`")
	flags.Var(&memory, "memory", "`SIZE` of the buffers for --from (default 128M)")
	flags.BoolVar(&asJSON, "json", false, "print the result as JSON")
	flags.StringVarP(&o.Label, "label", "L", "", "name the volume `TEXT`")
	flags.StringVar(&layout, "layout", "greedy", "place large files by this `LAYOUT`: greedy or ring")
	flags.StringArrayVar(&domains, "domain", nil, "a failure domain and its devices: `NAME=DEVICE,...`; give it once for each")
	flags.BoolVarP(&o.Force, "force", "f", false, "overwrite a filesystem, a partition table, a volume or a file of data")
	return cmd
}

func parseDomains(flags []string) (domains []mkfs.Domain, err error) {
	for _, flag := range flags {
		name, list, _ := strings.Cut(flag, "=")
		paths := strings.Split(list, ",")
		if name == "" || slices.Contains(paths, "") {
			return nil, fmt.Errorf("--domain %s: give a name and devices, as in --domain shelf1=/dev/sdb,/dev/sdc", flag)
		} else if err := checkDomainName(name); err != nil {
			return nil, err
		}
		domains = append(domains, mkfs.Domain{Name: name, Paths: paths})
	}
	return domains, nil
}

func makeVolume(paths []string, o mkfs.Options) (made mkfs.Result, err error) {
	o.UID, o.GID = uint32(os.Geteuid()), uint32(os.Getegid())
	ctx := context.Background()
	if o.From != nil {
		var stop context.CancelFunc
		ctx, stop = untilSignal(ctx)
		defer stop()
		var bar meter
		defer bar.clear()
		o.From.Progress = func(stage string, done, total int64) { bar.show(stage, done, cmp.Or(total, math.MaxInt64)) }
		tuneRuntime(o.From.Memory)
	}
	all := slices.Clone(paths)
	for _, domain := range o.Domains {
		all = append(all, domain.Paths...)
	}
	err = whenFree(all, func(wait time.Duration) (err error) {
		o.Wait = wait
		made, err = mkfs.Make(ctx, paths, o)
		return err
	})
	if errors.Is(err, context.Canceled) {
		err = errors.New("the load was interrupted, and no volume was made: run pdfs mkfs again")
	}
	return made, err
}
