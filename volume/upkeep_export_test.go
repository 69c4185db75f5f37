package volume

// Closing is closed once Close has told the background work to stop.
func Closing(v *Volume) <-chan struct{} { return v.ctx.Done() }

// LastRebuild is what the last rebuild did, whoever started it.
func LastRebuild(v *Volume) (last Progress) {
	v.rebuild.update(func(p *Progress) { last = *p })
	return last
}
