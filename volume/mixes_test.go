package volume_test

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"pdfs/disks"
	"pdfs/fsck"
	"pdfs/internal/simdisk"
	"pdfs/internal/testsize"
	vt "pdfs/internal/volumetest"
	"pdfs/volume"
)

var mixes = flag.Int("mixes", 0, "run this many mixes of faults, from -seed on, instead of the quick set")

const mixDiskSize = 48 << 20

var mixConfigs = []vt.Config{
	{Data: 1, Parity: 1},
	{Data: 1, Parity: 2},
	{Data: 2, Parity: 1, Disks: 4},
	{Data: 2, Parity: 2, Disks: 5},
	{Data: 4, Parity: 2},
	{Data: 4, Parity: 2, Disks: 8},
	{Data: 3, Parity: 3, Disks: 7},
	{Data: 2, Parity: 2, Disks: 6, Bucket: 16 << 10, Parts: 3},
	{Data: 2, Parity: 1, Bucket: 64 << 10},
}

// TestMixesOfFaults puts a volume through two storms that its parity covers, and
// then one that it does not. A seed fixes what is drawn, but not the scheduler.
func TestMixesOfFaults(t *testing.T) {
	count := *mixes
	if count == 0 {
		count = testsize.Of(5, 1) * len(mixConfigs)
	}
	for seed := *firstSeed; seed < *firstSeed+uint64(count); seed++ {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			c := mixConfigs[seed%uint64(len(mixConfigs))]
			c.Size = mixDiskSize
			m := &mix{t: t, Rand: rand.New(rand.NewPCG(seed, 2)), seed: 100 * seed, set: vt.Format(t, c), parity: c.Parity}
			defer func() {
				if t.Failed() {
					t.Log(c, m.story)
				}
			}()
			r := m.open()
			stock(r, m.seed)
			r = m.within(m.within(r))
			m.beyond(r)
		})
	}
}

type mix struct {
	*rand.Rand
	t      *testing.T
	seed   uint64
	set    vt.Disks
	parity int
	story  []string
}

func (m *mix) tell(what string, n int) { m.story = append(m.story, fmt.Sprintf("%s %d,", what, n)) }

func (m *mix) fork() *rand.Rand { return rand.New(rand.NewPCG(m.Uint64(), 0)) }

func (m *mix) open() *vt.Run {
	m.t.Helper()
	v, err := vt.TryOpen(m.t, m.set, m.set.Devices(), byHand)
	require.NoError(m.t, err)
	m.t.Cleanup(func() { _ = v.Close() }) // if the test has stopped early
	return vt.NewRun(v)
}

func (m *mix) victims(r *vt.Run, n int) []int {
	list := members(r.Volume.Volume)
	m.Shuffle(len(list), func(i, j int) { list[i], list[j] = list[j], list[i] })
	return list[:min(n, len(list))]
}

// fault draws something that goes wrong with a disk. Rot strikes at once.
func (m *mix) fault(n int) func() {
	d, rng := m.set[n], m.fork()
	kind := m.IntN(6)
	m.tell([]string{"rot", "much rot", "bad sectors", "dead", "lying", "misplacing"}[kind], n)
	return func() {
		switch kind {
		case 0, 1:
			d.Rot(rng, []float64{0.03, 0.4}[kind])
		case 2:
			for range 200 {
				d.FailReads(rng.Int64N(mixDiskSize-64<<10), 1+rng.Int64N(4*disks.Unit))
			}
		default:
			d.SetFault([]simdisk.Fault{simdisk.Dead, simdisk.Lying, simdisk.Misplacing}[kind-3])
		}
	}
}

// schedule runs each event at a random write, or in the end.
func (m *mix) schedule(events []func()) (finish func()) {
	var mu sync.Mutex
	due, writes := make([]int, len(events)), 0
	for i := range due {
		due[i] = 1 + m.IntN([]int{30, 150, 500}[m.IntN(3)])
		m.tell("at write", due[i])
	}
	fire := func(all bool) {
		mu.Lock()
		defer mu.Unlock()
		writes++
		for i, event := range events {
			if event != nil && (all || due[i] == writes) {
				events[i] = nil
				event()
			}
		}
	}
	m.set.OnWrite(func() { fire(false) })
	return func() { fire(true) }
}

// upkeep draws work for the background. Faults may make it fail, but never lose anything.
func (m *mix) upkeep(r *vt.Run) func() {
	v, ctx := r.Volume.Volume, context.Background()
	kind, old := m.IntN(5), m.victims(r, 1)[0]
	m.tell([]string{"scrub", "rebuild", "remove", "add", "replace"}[kind], old)
	var fresh *simdisk.Disk
	if kind >= 3 {
		fresh = spare(r.Volume, mixDiskSize)
		m.set = r.Disks
	}
	return func() {
		switch kind {
		case 0:
			_, _ = v.Scrub(ctx, nil)
		case 2:
			_ = v.RemoveDisks(old)
		case 3:
			_, _ = v.AddDisk(fresh, "")
		case 4:
			_, _ = v.ReplaceDisk(old, fresh)
		}
		_, _ = v.Rebuild(ctx, nil)
	}
}

// within has up to m disks misbehave, under load and upkeep, and cuts the
// power. Clients must notice nothing, and the volume must become whole again.
func (m *mix) within(r *vt.Run) *vt.Run {
	t := m.t
	upkeep := m.upkeep(r)
	victims := m.victims(r, m.parity-m.IntN(4)/3)
	var left vt.Disks
	var at vt.Moment
	rng := m.fork()
	events := []func(){func() { left, at = r.Cut(rng) }}
	for _, n := range victims {
		events = append(events, m.fault(n))
	}
	finish := m.schedule(events)
	var background sync.WaitGroup
	m.seed++
	w := r.Workload(m.seed)
	r.Random(w, m.IntN(30))
	background.Go(upkeep)
	defer background.Wait()
	r.Random(w, 40)
	r.Steps(vt.Op{Kind: vt.Sync})
	background.Wait()
	finish()
	r.Verify()
	r.Close()

	cut := m.IntN(3) > 0
	if cut {
		m.tell("power cut", 0)
		m.set = left
	} else {
		m.set = m.set.Clone()
	}
	for _, n := range victims {
		if m.IntN(3) == 0 {
			m.tell("never returns", n)
			m.set = m.set.Without(n)
		}
	}
	next := m.open()
	if cut {
		require.NoError(t, r.Allows(at, next.State()))
	} else {
		require.NoError(t, next.Matches(r.State()))
	}
	return m.recover(next)
}

// recover does what the status advises, and wants a clean fsck.
func (m *mix) recover(r *vt.Run) *vt.Run {
	t, ctx := m.t, context.Background()
	// Disks are listed by number, and one that did not come to join has none.
	status := r.Status()
	count := len(status.Disks) + len(status.Former)
	m.set = m.set[:count:count]
	r.Disks = m.set
	// The first may only end one that the cut interrupted. Either may find a disk that is too bad to keep.
	for range 2 {
		p, _ := r.Scrub(ctx, nil)
		require.Zero(t, p.Lost)
	}
	for _, d := range r.Status().Disks {
		if d.State == "missing" || d.State == "failed" || d.State == "leaving" {
			require.NoError(t, second(r.ReplaceDisk(d.Number, spare(r.Volume, mixDiskSize))))
		}
	}
	mustRebuild(t, r.Volume.Volume)
	for _, d := range r.Status().Former {
		r.Disks = r.Disks.Without(d.Number)
	}
	requireWhole(t, r)
	m.set = r.Disks
	for _, d := range m.set.Present() {
		d.MendReads() // bad sectors in unused space would count against the next storm's parity
	}
	m.tell("whole again with disks:", len(m.set.Present()))
	return m.open()
}

// beyond damages more disks than the parity covers, perhaps during upkeep. No
// wrong byte may come back, before a repair or after it.
func (m *mix) beyond(r *vt.Run) {
	t := m.t
	r.Close()
	outdated := m.set.Clone()
	r = m.open()
	stock(r, m.seed+1)
	victims, witnesses := m.victims(r, m.parity+1+m.IntN(2)), len(members(r.Volume.Volume))
	r.Close()

	if m.IntN(2) == 0 {
		// Disks that lie all at once would undo commits, and nothing could tell.
		busy := m.open()
		upkeep, rng := m.upkeep(busy), m.fork()
		var left vt.Disks
		events := []func(){func() { left = m.set.Cut(rng) }}
		for _, n := range victims {
			events = append(events, func() { m.set[n].SetFault(simdisk.Dead) })
		}
		finish := m.schedule(events)
		upkeep()
		finish()
		requireNoLies(t, busy.Volume, r.State(), nil)
		_ = busy.Volume.Close() // it has stopped writing
		m.set = left
	}
	for _, n := range victims {
		switch kind := m.IntN(8); {
		case kind == 0 && witnesses > len(victims):
			m.tell("gone", n)
			m.set = m.set.Without(n)
		case kind == 1 && witnesses > len(victims):
			m.tell("lost all writes", n)
			m.set = slices.Clone(m.set)
			m.set[n] = outdated[n]
		default:
			m.tell("rot", n)
			m.set[n].Rot(m.Rand, []float64{0.02, 0.1, 0.3}[kind%3])
		}
	}
	m.readDamaged(r.State(), nil)
	report, err := fsck.Repair(m.set.Devices(), fsck.Options{Degraded: true})
	if err != nil {
		return // it has no root or no labels
	}
	m.readDamaged(r.State(), report.Problems)
	if !slices.ContainsFunc(report.Problems, func(p fsck.Problem) bool { return p.Kind == fsck.Disk }) {
		for _, p := range report.Problems {
			require.Contains(t, []fsck.Kind{fsck.Lost, fsck.Journal}, p.Kind, report.Problems)
		}
	}
	t.Log("after the repair:", len(report.Problems), "problems")
}

func (m *mix) readDamaged(want vt.State, named []fsck.Problem) {
	// To refuse the disks is no lie.
	if v, err := vt.TryOpen(m.t, m.set, m.set.Devices(), volume.Options{ReadOnly: true}); err == nil {
		defer func() { require.NoError(m.t, v.Close()) }()
		m.t.Logf("files %+v", requireNoLies(m.t, v, want, named))
	}
}
