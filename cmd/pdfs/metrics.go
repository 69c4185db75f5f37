package main

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"net/http"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"pdfs/fuse"
	"pdfs/internal/control"
	"pdfs/volume"
)

// listenForMetrics returns nil if there is no address.
func listenForMetrics(address string) (net.Listener, error) {
	if address == "" {
		return nil, nil
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("-o metrics=%s: %w: give a free address of this machine", address, errors.Unwrap(err))
	}
	return listener, nil
}

// serveMetrics answers in the background, until the listener is closed.
func (d *daemon) serveMetrics() {
	const scrapes, patience = 4, 30 * time.Second
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{d}, collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: scrapes}))
	server := &http.Server{
		Handler: mux, ReadTimeout: patience, WriteTimeout: patience,
		ErrorLog: slog.NewLogLogger(d.log.Handler(), slog.LevelWarn),
	}
	d.log.Info("serving metrics", "address", d.metrics.Addr())
	go func() { _ = server.Serve(d.metrics) }()
}

// collector reads the daemon's own counters at each scrape, so requests pay nothing for Prometheus.
type collector struct{ *daemon }

func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	var h control.Health
	var s control.Sample
	if c.whileOpen(func() error { h, s = healthOf(c.volume), c.sample(); return nil }) != nil {
		return
	}
	m := reporter{out: out}
	m.health(h)
	m.requests(s.Requests)
	m.lookups(s.Volume)
	for _, d := range s.Disks {
		m.with("disk", strconv.Itoa(d.Number)).disk(d)
	}
}

// reporter sends metrics that share some labels.
type reporter struct {
	out    chan<- prometheus.Metric
	labels prometheus.Labels
}

func (m reporter) with(name, value string) reporter {
	labels := prometheus.Labels{name: printable(value)}
	maps.Copy(labels, m.labels)
	return reporter{m.out, labels}
}

func (m reporter) describe(name, help string) *prometheus.Desc {
	return prometheus.NewDesc("pdfs_"+name, help, nil, m.labels)
}

func (m reporter) counter(name, help string, value int64) {
	m.out <- prometheus.MustNewConstMetric(m.describe(name+"_total", help), prometheus.CounterValue, float64(value))
}

func (m reporter) gauge(name, help string, value float64) {
	m.out <- prometheus.MustNewConstMetric(m.describe(name, help), prometheus.GaugeValue, value)
}

func (m reporter) flag(name, help string, set bool) {
	if set {
		m.gauge(name, help, 1)
	} else {
		m.gauge(name, help, 0)
	}
}

func (m reporter) health(h control.Health) {
	m.with("uuid", h.Info.UUID).with("label", h.Info.Label).with("version", buildVersion()).flag("info", "The volume and the build.", true)
	for _, state := range []volume.State{volume.Healthy, volume.Degraded, volume.Failed} {
		m.with("state", string(state)).flag("state", "1 for the state that the volume is in.", state == h.Status.State)
	}
	m.gauge("disks_may_fail", "Further disks that may fail.", float64(h.Status.MayFail))
	m.flag("rebuilding", "1 while a rebuild runs.", h.Status.Rebuild != nil)
	m.flag("scrubbing", "1 while a scrub runs.", h.Status.Scrub != nil)
	m.gauge("last_scrub_timestamp_seconds", "When the last scrub ended, or 0.", float64(max(0, h.Status.Scrubbed.Unix())))
	m.gauge("size_bytes", "Capacity for large files.", float64(h.Usage.Total))
	m.gauge("free_bytes", "Room for large files.", float64(h.Usage.Free))
	m.gauge("files", "Files and directories.", float64(h.Usage.Files))
}

func (m reporter) requests(s fuse.Stats) {
	m.counter("read_bytes", "Bytes that the kernel has read.", s.Read)
	m.counter("written_bytes", "Bytes that the kernel has written.", s.Written)
	m.counter("failed_requests", "Requests answered with EIO.", s.Failed)
	for _, op := range s.Operations {
		count, buckets := uint64(0), map[float64]uint64{}
		for i, n := range op.Classes {
			if count += uint64(n); i < len(op.Classes)-1 {
				buckets[(time.Microsecond << i).Seconds()] = count
			}
		}
		desc := m.with("op", op.Name).describe("request_duration_seconds", "Time that the daemon takes for a request.")
		m.out <- prometheus.MustNewConstHistogram(desc, count, op.Total.Seconds(), buckets)
	}
}

func (m reporter) lookups(s volume.Stats) {
	m.counter("lookups", "Lookups of records.", s.Lookups)
	m.counter("cached_lookups", "Lookups answered from memory.", s.Cached)
	m.counter("lookup_rounds", "Rounds of reads for lookups.", s.Rounds)
	m.counter("lookup_reads", "Device reads for lookups.", s.Reads)
	m.gauge("cache_size_bytes", "The budget of -o cache.", float64(s.Cache))
	for use, bytes := range map[string]int64{"summaries": s.Summaries, "records": s.Records, "unwritten": s.Pending + s.Buffered} {
		m.with("use", use).gauge("cache_used_bytes", "Memory in use within the budget.", float64(bytes))
	}
}

func (m reporter) disk(d volume.DiskStatus) {
	m.with("path", d.Path).with("domain", d.Domain).with("state", d.State).flag("disk_info", "A disk's path, domain and state.", true)
	m.flag("disk_slow", "1 while I/O goes round the disk.", d.Slow)
	m.gauge("disk_size_bytes", "Space on the disk.", float64(d.Size))
	m.gauge("disk_used_bytes", "Space in use on the disk.", float64(d.Used))
	m.gauge("disk_queued", "I/Os in the disk's queue.", float64(d.Queued))
	m.gauge("disk_latency_seconds", "Time of recent reads.", d.Latency.Seconds())
	m.counter("disk_reads", "Reads from the disk.", d.Reads)
	m.counter("disk_writes", "Writes to the disk.", d.Writes)
	m.counter("disk_read_bytes", "Bytes read from the disk.", d.ReadBytes)
	m.counter("disk_written_bytes", "Bytes written to the disk.", d.WriteBytes)
	m.counter("disk_read_errors", "Reads that failed.", d.ReadErrors)
	m.counter("disk_write_errors", "Writes that failed.", d.WriteErrors)
	m.counter("disk_damaged", "Parts and buckets found wrong.", d.Damaged)
}
