package loadbalance

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func eachPolicy(t *testing.T, test func(t *testing.T, s *Scheduler)) {
	for p := range Matching + 1 {
		t.Run(p.String(), func(t *testing.T) { test(t, NewScheduler(p)) })
	}
}

func unitRequest(release time.Duration, disks ...int) *Request {
	r := &Request{Need: 1, Release: release}
	for _, disk := range disks {
		r.Options = append(r.Options, Option{disk, time.Second})
	}
	return r
}

func taken(s *Scheduler, disk int, now time.Duration) *Request {
	r, _ := s.Next(disk, now)
	return r
}

func TestPolicyNames(t *testing.T) {
	for p := range Matching + 1 {
		parsed, err := ParsePolicy(p.String())
		require.NoError(t, err)
		require.Equal(t, p, parsed)
	}
	_, err := ParsePolicy("fifo")
	require.ErrorContains(t, err, "lazy-sharing")
}

// Completions come in any order, and the idle times are nonsense.
func TestNoRequestIsStranded(t *testing.T) {
	eachPolicy(t, func(t *testing.T, s *Scheduler) {
		rng := rand.New(rand.NewPCG(1, 2))
		var now time.Duration
		for range 400 {
			disks, depth := 1+rng.IntN(20), 1+rng.IntN(3)
			held, started := make([]int, disks), map[*Request][]int{}
			var inFlight []int
			ask := func(disk int) bool {
				if held[disk] == depth {
					return false
				}
				r, option := s.Next(disk, now)
				if r != nil {
					if r.Options[option].Disk != disk || started[r] == nil || slices.Contains(started[r], disk) {
						t.Fatalf("disk %d was given option %d of %v", disk, option, r)
					}
					started[r], inFlight = append(started[r], disk), append(inFlight, disk)
					held[disk]++
				}
				return r != nil
			}
			for toAdd := rng.IntN(60); toAdd > 0 || len(inFlight) > 0; {
				now += time.Duration(rng.IntN(20))
				if rng.IntN(3) == 0 {
					s.SetIdle(rng.IntN(disks), now+time.Duration(rng.IntN(400)-100))
				}
				if toAdd == 0 || len(inFlight) > 0 && rng.IntN(2) == 0 {
					i := rng.IntN(len(inFlight))
					disk := inFlight[i]
					inFlight = slices.Delete(inFlight, i, i+1)
					for held[disk]--; ask(disk); {
					}
					continue
				}
				toAdd--
				r := &Request{Release: now + time.Duration(rng.IntN(2)*rng.IntN(500))}
				chosen := rng.Perm(disks)[:1+rng.IntN(disks)]
				for _, disk := range append(chosen, chosen[0]) {
					r.Options = append(r.Options, Option{disk, time.Duration(rng.IntN(10 + 100*(disk%2)))})
				}
				r.Need, started[r] = 1+rng.IntN(1+rng.IntN(len(chosen))), []int{}
				s.Add(r, now)
				for _, disk := range chosen {
					ask(disk)
				}
				if rng.IntN(10) == 0 {
					s.Cancel(r)
					delete(started, r)
				}
			}
			for r, on := range started {
				require.Len(t, on, r.Need)
			}
			for disk := range disks {
				require.Zero(t, s.Waiting(disk))
				require.Empty(t, s.disks[disk].parts)
			}
		}
	})
}

func TestSlowDiskTakesOnlyWhatWouldWaitLonger(t *testing.T) {
	eachPolicy(t, func(t *testing.T, s *Scheduler) {
		for i := range 10 {
			r := &Request{Options: []Option{{0, 10 * time.Second}, {1, time.Second}}, Need: 1}
			s.Add(r, 0)
			if i < 9 {
				require.Nil(t, taken(s, 0, 0))
				require.Equal(t, time.Duration(i+1)*time.Second, s.Waiting(1))
			} else {
				require.NotNil(t, taken(s, 0, 0))
			}
		}
	})
}

func TestLaterReleaseGoesLater(t *testing.T) {
	eachPolicy(t, func(t *testing.T, s *Scheduler) {
		scrub, read, lateRead := unitRequest(time.Minute, 0), unitRequest(0, 0), unitRequest(time.Hour, 0)
		for _, r := range []*Request{scrub, read, lateRead} {
			s.Add(r, 0)
		}
		for _, r := range []*Request{read, scrub, lateRead} {
			require.Same(t, r, taken(s, 0, 0))
		}
	})
}

func TestWorkAvoidsADiskThatIsLate(t *testing.T) {
	eachPolicy(t, func(t *testing.T, s *Scheduler) {
		s.Add(unitRequest(0, 0), 0)
		require.NotNil(t, taken(s, 0, 0))
		s.SetIdle(1, time.Minute+5*time.Second)
		r := unitRequest(time.Minute, 0, 1)
		s.Add(r, time.Minute)
		require.Same(t, r, taken(s, 1, time.Minute))
	})
}

func TestSharingLeavesARequestToADiskWithNoOther(t *testing.T) {
	for policy, want := range map[Policy]int{LazyQueue: 0, LazySharing: 1} {
		s := NewScheduler(policy)
		requests := []*Request{unitRequest(0, 0, 1), unitRequest(0, 0)}
		s.Add(requests[0], 0)
		s.Add(requests[1], 0)
		require.Same(t, requests[want], taken(s, 0, 0))
	}
}

func TestImpossibleRequestIsRefused(t *testing.T) {
	s, r := NewScheduler(LazyQueue), unitRequest(0, 3, 3)
	r.Need = 2
	require.PanicsWithValue(t, "loadbalance: a request needs 2 disks and has 1", func() { s.Add(r, 0) })
	r.Need = 1
	s.Add(r, 0)
	require.Panics(t, func() { s.Add(r, 0) })
}
