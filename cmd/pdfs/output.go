package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"text/tabwriter"
	"time"
	"unicode/utf8"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

func printJSON[T any](value T) error {
	out := json.NewEncoder(os.Stdout)
	out.SetIndent("", "  ")
	out.SetEscapeHTML(false)
	return out.Encode(value)
}

// jsonPath returns a path as JSON can hold it. One that is not UTF-8 is escaped,
// and its exact bytes are returned too.
func jsonPath(path string) (text string, exact []byte) {
	if utf8.ValidString(path) {
		return path, nil
	}
	return printable(path), []byte(path)
}

// meter draws a progress bar for each stage of some work, if stderr is a terminal.
type meter struct {
	bar   *progressbar.ProgressBar
	stage string
	done  int64
}

const meterSteps = 1000

// barShown says that a bar has the terminal's line, which a message must take from it.
var barShown atomic.Bool

const eraseLine = "\r\x1b[K"

func (m *meter) show(stage string, done, total int64) {
	if total <= 0 || !term.IsTerminal(int(os.Stderr.Fd())) {
		return
	}
	if m.bar == nil || stage != m.stage || done < m.done {
		m.clear()
		m.bar = progressbar.NewOptions(meterSteps,
			progressbar.OptionSetWriter(os.Stderr), progressbar.OptionSetDescription(stage), progressbar.OptionSetWidth(30),
			progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionSetRenderBlankState(true))
	}
	m.stage, m.done = stage, done
	barShown.Store(true)
	// Totals are estimates, and a bar that has reached its end is drawn no more.
	_ = m.bar.Set(min(meterSteps-1, int(meterSteps*float64(done)/float64(total))))
}

// clear takes the bar off the screen.
func (m *meter) clear() {
	if m.bar != nil {
		fmt.Fprint(os.Stderr, eraseLine)
		m.bar = nil
		barShown.Store(false)
	}
}

// printTable prints rows under their heading, after a blank line. A column with no values is left out.
func printTable(rows [][]string) {
	if len(rows) < 2 {
		return
	}
	fmt.Println()
	out := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		var cells []string
		for i, cell := range row {
			if slices.ContainsFunc(rows[1:], func(other []string) bool { return other[i] != "" }) {
				cells = append(cells, cmp.Or(printable(cell), "-"))
			}
		}
		_, _ = fmt.Fprintln(out, strings.Join(cells, "\t"))
	}
	_ = out.Flush()
}

// say prints one line on the terminal.
func say(line string) {
	if line = "pdfs: " + printable(line); barShown.Load() {
		line = eraseLine + line
	}
	fmt.Fprintln(os.Stderr, line)
}
