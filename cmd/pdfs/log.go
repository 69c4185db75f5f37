package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"log/syslog"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

// logs are the places that the daemon's log goes to. The terminal sees warnings
// until the daemon leaves it, and everything if there is no other place.
type logs struct {
	file *os.File

	mu       sync.Mutex
	terminal slog.Level // the least that it shows
	syslog   *syslog.Writer
}

const levelNever = slog.LevelError + 100

func openLogs(path string, foreground bool) (*logs, error) {
	l := &logs{terminal: slog.LevelWarn}
	var err error
	switch {
	case path != "":
		if l.file, err = os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600); err != nil {
			return nil, fmt.Errorf("-o log=%s: %w: give a file that you can write", path, errors.Unwrap(err))
		}
	case foreground:
		l.terminal = slog.LevelInfo
	default:
		// A machine with no syslog gets no log.
		if l.syslog, err = syslog.Dial("unixgram", "/dev/log", syslog.LOG_DAEMON, "pdfs"); err != nil {
			l.syslog, _ = syslog.Dial("unix", "/dev/log", syslog.LOG_DAEMON, "pdfs")
		}
	}
	return l, nil
}

// terminalLog is the log of a command that is no daemon.
func terminalLog(least slog.Level) *slog.Logger {
	return slog.New(lineHandler{to: &logs{terminal: least}})
}

func (l *logs) leaveTerminal() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.terminal = levelNever
}

// write drops its errors: there is no better place to report them.
func (l *logs) write(when time.Time, level slog.Level, line string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	prefix, toSyslog := "", (*syslog.Writer).Info
	if level >= slog.LevelError {
		prefix, toSyslog = "error: ", (*syslog.Writer).Err
	} else if level >= slog.LevelWarn {
		prefix, toSyslog = "warning: ", (*syslog.Writer).Warning
	}
	line = printable(prefix + line)
	if level >= l.terminal {
		say(line)
	}
	if l.file != nil {
		_, _ = fmt.Fprintln(l.file, when.Format(time.RFC3339), line)
	}
	if l.syslog != nil {
		_ = toSyslog(l.syslog, line)
	}
}

// lineHandler writes a record as people read it: "message key=value ...".
type lineHandler struct {
	to    *logs
	attrs []string
	group string
}

func (h lineHandler) Enabled(_ context.Context, level slog.Level) bool {
	return level >= slog.LevelInfo
}

func (h lineHandler) Handle(_ context.Context, r slog.Record) error {
	words := append([]string{r.Message}, h.attrs...)
	for a := range r.Attrs {
		words = append(words, h.format(a))
	}
	h.to.write(r.Time, r.Level, strings.Join(words, " "))
	return nil
}

func (h lineHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	h.attrs = slices.Clone(h.attrs)
	for _, a := range attrs {
		h.attrs = append(h.attrs, h.format(a))
	}
	return h
}

func (h lineHandler) WithGroup(name string) slog.Handler {
	h.group += name + "."
	return h
}

func (h lineHandler) format(a slog.Attr) string {
	value := a.Value.Resolve().String()
	if strings.ContainsAny(value, ` "`) {
		value = strconv.Quote(value)
	}
	return h.group + a.Key + "=" + value
}
