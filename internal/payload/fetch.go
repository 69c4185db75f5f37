package payload

import (
	"slices"
	"time"

	"pdfs/disks"
)

// visit is a read of some rows of one part.
type visit struct {
	part int
	rowRange
	fetches []disks.Fetch // more than one if the part is in pieces
	open    int
}

func (g *grid) newVisit(part int, rows rowRange) *visit {
	var room [4]disks.Span
	spans := g.spans(room[:0], part, rows.lo*Piece, rows.hi*Piece)
	v := &visit{part: part, rowRange: rows, fetches: make([]disks.Fetch, len(spans)), open: len(spans)}
	for i, span := range spans {
		v.fetches[i] = disks.Fetch{Span: span, ID: len(g.visits)}
	}
	g.visits = append(g.visits, v)
	return v
}

func (g *grid) markAsked(v *visit, asked bool) {
	for row := v.lo; row < v.hi; row++ {
		g.at(v.part, row).asked = asked || g.at(v.part, row).tried
	}
}

// askFor issues the reads for pieces [first, end). They come from the disks
// that hold them, unless one is out, or decoding from k others should be sooner.
func (g *grid) askFor(first, end int) {
	want := make([]rowRange, len(g.Parts))
	var decode rowRange
	var others []int
	for part := range g.Parts {
		rows := rowRange{max(first-part*g.rows, 0), min(end-part*g.rows, g.rows)}
		switch {
		case g.Data > 1 && g.disk(part).InService() && (rows.empty() || !g.lags(part, rows)):
			want[part], others = rows, append(others, part)
		case g.Data == 1 && g.disk(part).InService():
			others = append(others, part) // any copy will do
			fallthrough
		default:
			decode = decode.hull(rows)
		}
	}
	need := g.Data
	others = slices.DeleteFunc(others, func(part int) bool {
		// Parts that are read anyway, and the zeros that pad the last, come free.
		free := !decode.empty() && (!want[part].empty() || g.at(part, decode.lo).good)
		if free {
			want[part], need = want[part].hull(decode), need-1
		}
		return free
	})
	if g.ask(want); !decode.empty() && need > 0 {
		g.askAny(others, decode, need)
	}
}

// lags reports whether a part's disk is so far behind that k reads elsewhere are
// worth it. The margin is wide, because they take k disks' time instead of one's.
func (g *grid) lags(part int, rows rowRange) bool {
	size := (rows.hi - rows.lo) * Piece
	own := g.disk(part).Wait(g.class, size)
	if own < 2*time.Millisecond || g.store.array.Patient() {
		return false
	}
	sooner := 0
	for other := range g.Parts {
		if d := g.disk(other); other != part && d.InService() && 3*d.Wait(g.class, size)+time.Millisecond < own {
			sooner++
		}
	}
	return sooner >= g.Data
}

// askAny reads the same rows of any need of some parts.
func (g *grid) askAny(parts []int, rows rowRange, need int) {
	if slices.ContainsFunc(parts, func(part int) bool { return len(g.Parts[part]) > 1 }) {
		// A part in pieces is no single read, so it cannot wait in the scheduler.
		want := make([]rowRange, len(g.Parts))
		slices.SortFunc(parts, func(a, b int) int { return int(g.disk(a).Wait(g.class, 0) - g.disk(b).Wait(g.class, 0)) })
		for _, part := range parts[:min(need, len(parts))] {
			want[part] = rows
		}
		g.ask(want)
		return
	}
	options := make([]*disks.Fetch, len(parts))
	for i, part := range parts {
		options[i] = &g.newVisit(part, rows).fetches[0]
	}
	g.reads.IssueAny(options, need)
}

// ask issues the wanted rows that have not been. After a part has failed a read
// its rows are read singly, so that one bad sector costs one row.
func (g *grid) ask(want []rowRange) {
	g.reads.Withdraw()
	for _, v := range g.visits {
		if v.open > 0 && v.fetches[0].Issued() {
			g.markAsked(v, true)
		}
	}
	for part, r := range want {
		for lo := r.lo; lo < r.hi && g.disk(part).InService(); {
			hi := lo + 1
			if !g.at(part, lo).asked {
				for g.shaky>>part&1 == 0 && hi < r.hi && !g.at(part, hi).asked {
					hi++
				}
				v := g.newVisit(part, rowRange{lo, hi})
				for i := range v.fetches {
					g.reads.Issue(&v.fetches[i])
				}
			}
			lo = hi
		}
	}
}

// take waits for one read and checks it. It reports false if they are overdue.
func (g *grid) take() bool {
	f := g.reads.Next()
	if f == nil {
		return false
	}
	v := g.visits[f.ID]
	g.bufs = append(g.bufs, f.Buf)
	if v.open--; v.open > 0 {
		return true
	}
	if p := g.join(v.fetches); p != nil || v.hi == v.lo+1 {
		g.accept(v.part, v.rowRange, p)
		g.markAsked(v, true)
	} else {
		g.shaky, g.trouble = g.shaky|1<<v.part, true
		g.markAsked(v, false)
	}
	return true
}

// fetch is one round: it asks for rows, and waits for all that is open.
func (g *grid) fetch(want []rowRange) {
	for g.ask(want); g.reads.Open() > 0; {
		g.take()
	}
}

// join returns the bytes of one part's fetches, or nil if one failed.
func (g *grid) join(fetches []disks.Fetch) []byte {
	size := 0
	for i := range fetches {
		if size += fetches[i].Len; fetches[i].Err != nil {
			return nil
		}
	}
	if len(fetches) == 1 {
		return fetches[0].Buf.B
	}
	p := g.borrow(size)[:0]
	for i := range fetches {
		p = append(p, fetches[i].Buf.B...)
	}
	return p
}
