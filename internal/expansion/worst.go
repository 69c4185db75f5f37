package expansion

// Worst is the worst of each measure over the sets of keys that were tried.
type Worst struct {
	Sets    int64   `json:"sets"`
	Epsilon float64 `json:"epsilon"` // definition 2: 1 - |Γ(S)| / d|S|
	// Unique is the share of a set's edges that end in a bucket of one key only.
	Unique float64 `json:"unique"`
	// Placeable is the share of its keys with two thirds of their neighbours unique.
	Placeable float64 `json:"placeable"`
	// Load is the fullest bucket when the keys are placed greedily, in the order tried.
	Load int `json:"max_load"`
}

// Lemma4 is the least that Unique can be.
func (w Worst) Lemma4() float64 { return max(0, 1-2*w.Epsilon) }

// Lemma5 is the least that Placeable can be. It has λ = 1/3, as Theorem 6 does.
func (w Worst) Lemma5() float64 { return max(0, 1-6*w.Epsilon) }

// Exhaust tries every set of up to size keys, so its Epsilon is the true one.
func (g Graph) Exhaust(size int) Worst {
	s := g.newSet()
	var extend func(from int)
	extend = func(from int) {
		for key := from; key < g.Keys(); key++ {
			if s.push(key); len(s.members) < size {
				extend(key + 1)
			}
			s.pop()
		}
	}
	extend(0)
	return s.worst
}

// Search tries the sets of up to size keys that the Adversary grows from several
// first keys. The true Epsilon is at least what it finds.
func (g Graph) Search(size, starts int) Worst {
	s := g.newSet()
	for i := range starts {
		for key := range g.Adversary(i * g.Keys() / starts) {
			if s.push(key); len(s.members) >= size {
				break
			}
		}
		for len(s.members) > 0 {
			s.pop()
		}
	}
	return s.worst
}

// InOrder tries the sets of the first keys, up to size of them.
func (g Graph) InOrder(size int) Worst {
	s := g.newSet()
	for key := range min(size, g.Keys()) {
		s.push(key)
	}
	return s.worst
}

// set is a stack of keys, whose measures follow it at a cost of d for each step.
type set struct {
	Graph
	members []member
	buckets []bucket
	worst   Worst

	reached, unique, placeable int
}

type member struct {
	key, unique int
	home        int32 // where greedy placement put it
}

type bucket struct {
	users, load int
	owner       int // the sum of its users' places in the stack: with one user, that user's
}

func (g Graph) newSet() *set {
	return &set{Graph: g, buckets: make([]bucket, g.Buckets), worst: Worst{Unique: 1, Placeable: 1}}
}

func (s *set) push(key int) {
	home := s.Of(key)[0]
	for _, b := range s.Of(key) {
		if s.buckets[b].load < s.buckets[home].load {
			home = b
		}
	}
	s.members = append(s.members, member{key: key, home: home})
	s.countTop(1)
	n, w := len(s.members), &s.worst
	w.Sets++
	w.Epsilon = max(w.Epsilon, s.Epsilon(n, s.reached))
	w.Unique = min(w.Unique, float64(s.unique)/float64(s.Degree*n))
	w.Placeable = min(w.Placeable, float64(s.placeable)/float64(n))
	w.Load = max(w.Load, s.buckets[home].load)
}

func (s *set) pop() {
	s.countTop(-1)
	s.members = s.members[:len(s.members)-1]
}

// countTop counts the last member in, or with a sign of -1 out.
func (s *set) countTop(sign int) {
	top := len(s.members) - 1
	s.buckets[s.members[top].home].load += sign
	for _, at := range s.Of(s.members[top].key) {
		b := &s.buckets[at]
		s.countBucket(b, -1)
		b.users, b.owner = b.users+sign, b.owner+sign*top
		s.countBucket(b, 1)
	}
}

func (s *set) countBucket(b *bucket, sign int) {
	if b.users > 0 {
		s.reached += sign
	}
	if b.users == 1 {
		m := &s.members[b.owner]
		was := 3*m.unique >= 2*s.Degree
		m.unique, s.unique = m.unique+sign, s.unique+sign
		if was != (3*m.unique >= 2*s.Degree) {
			s.placeable += sign
		}
	}
}
