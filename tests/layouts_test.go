package tests

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestMkfsRefusesBadLayouts(t *testing.T) {
	e := newEnv(t)
	e.sh("truncate -s 32M a b c d e f; truncate -s 64M large")
	e.refusesAll(
		bad("mkfs --layout spiral a b c", "spiral", "ring"),
		bad("mkfs --layout ring a b large", "one size"),
		bad("mkfs --layout ring --domain x=a,b --domain y=c,d", "ring", "domains"),
		bad("mkfs --domain x a b", "--domain x", "shelf1="),
		bad("mkfs --domain x=a, b", "--domain x=a,"),
		bad("mkfs --domain x\n=a b", "printable"),
		bad("mkfs --domain x=a,b --domain y=./b,c", "./b", "domain x"),
		bad("mkfs --domain x=a,absent b c", "absent", "--size"),
		bad("mkfs --domain x=a,b,c,d", "add domains"),
		bad("mkfs --data 4 --domain x=a,b,c --domain y=d,e,f", "--data 2"),
		bad("mkfs --parity 0 --domain x=a --domain y=b", "parity"),
	)
}

func TestDomainsKeepTheirDisks(t *testing.T) {
	e := newEnv(t)
	// Old and new images, within domains and across them.
	e.sh("mkdir pool; truncate -s 32M pool/x2 pool/y1")
	made := e.do("mkfs --size 32M --domain x=pool/x1,pool/x2,pool/x3 --domain y=pool/y1,pool/y2,pool/y3 pool/y3")
	require.Contains(t, made, "2 data + 2 parity")
	e.mount("pool", "mnt")
	e.writeSamples()
	e.refuses(strings.Fields("disk add --size 32M mnt pool/x4"), "--domain")
	require.NoFileExists(t, e.path("pool/x4"))
	e.do("disk add --size 32M --domain x mnt pool/x4")
	e.do("disk replace --size 32M mnt pool/y2 pool/y4")
	disks := e.health("mnt").Disks
	require.Len(t, disks, 7)
	for _, d := range disks {
		require.Contains(t, d.Path, "/pool/"+d.Domain)
		require.NotEmpty(t, d.Domain)
	}
	e.endsClean("pool")
	e.sh("rm pool/x*")
	e.mount("-o", "degraded", "pool", "mnt")
	e.checkSamples()
}

func TestInspect(t *testing.T) {
	type spread struct{ Min, Mean, Max float64 }
	type report struct {
		Layout    string
		Placement struct {
			Parity spread `json:"parity_share"`
			Load   spread `json:"rebuild_load"`
			Pairs  [][]float64
		}
	}
	for _, c := range []struct {
		layout string
		disks  int
		text   string
	}{{"ring", 7, "FAILS"}, {"greedy", 7, "FAILS"}, {"greedy", 40, "Of 40 disks"}} {
		t.Run(fmt.Sprint(c.layout, c.disks), func(t *testing.T) {
			e := newEnv(t)
			e.do("mkfs --size 32M --data 2 --parity 1 --layout " + c.layout + " " + e.sh(fmt.Sprint("seq -f pool/%02g ", c.disks)))
			require.Contains(t, e.do("inspect pool"), "nothing to measure")
			e.mount("pool", "mnt")
			require.Equal(t, c.layout, e.health("mnt").Layout)
			for i := range 168 {
				e.write(fmt.Sprint("mnt/", i), noise(byte(i), 256<<10))
			}
			e.refuses([]string{"inspect", "pool"}, "in use")
			e.endsClean("pool")

			r := decodeJSON[report](e, e.do("inspect --json pool"))
			p := r.Placement
			t.Logf("parity %+v, load %+v", p.Parity, p.Load)
			require.Equal(t, c.layout, r.Layout)
			require.Len(t, p.Pairs, c.disks)
			require.InDelta(t, 1.0/3, p.Parity.Mean, 0.03)
			require.InDelta(t, 2/float64(c.disks-1), p.Load.Mean, 1e-9, "each part shares its block with two others")
			if c.layout == "ring" {
				// A mount leaves the design for a disk that seems slow, as on a busy machine any may.
				e.do("extract pool tree")
				e.do("mkfs --force --data 2 --parity 1 --layout ring --from tree pool")
				p = decodeJSON[report](e, e.do("inspect --json pool")).Placement
				require.InDelta(t, p.Parity.Min, p.Parity.Max, 0.02)
				require.InDelta(t, p.Load.Min, p.Load.Max, 0.02)
			}
			text := e.do("inspect pool")
			require.Contains(t, text, c.text)
			require.Less(t, strings.Count(text, "\n"), 41)
		})
	}
}
