package volume

// Stats counts a volume's work since it was opened, and says how its memory is used.
type Stats struct {
	Lookups int64 `json:"lookups"`        // of records
	Cached  int64 `json:"cached_lookups"` // answered from memory, without a look at the table
	Rounds  int64 `json:"rounds"`         // of the lookups, all together
	Reads   int64 `json:"reads"`          // from devices, likewise

	// Memory, in bytes. The others share Cache.
	Cache     int64 `json:"cache_bytes"`
	Summaries int64 `json:"summary_bytes"`
	Records   int64 `json:"record_bytes"`
	Pending   int64 `json:"pending_bytes"`  // changes that are not in the table yet
	Buffered  int64 `json:"buffered_bytes"` // written to files, and not yet stored

	Held int `json:"held_files"` // that have references
}

// Stats reads nothing.
func (v *Volume) Stats() Stats {
	table := v.store.Dict.Status()
	active, frozen := v.store.Dict.Pending()
	v.mu.Lock()
	defer v.mu.Unlock()
	return Stats{
		Lookups: table.Lookups, Cached: table.Cached, Rounds: table.Rounds, Reads: table.Reads,
		Cache: v.opts.Cache, Summaries: table.SummaryBytes, Records: table.RecordBytes,
		Pending: int64(active + frozen), Buffered: v.buffered.Load(), Held: len(v.nodes),
	}
}
