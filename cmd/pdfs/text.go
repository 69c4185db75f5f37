package main

import (
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"
)

// printable escapes what would break a line or command a terminal. Paths may hold anything.
func printable(text string) string {
	var b strings.Builder
	for len(text) > 0 {
		r, n := utf8.DecodeRuneInString(text)
		if strconv.IsPrint(r) && r != utf8.RuneError {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.Quote(text[:n]), `"`))
		}
		text = text[n:]
	}
	return b.String()
}

// shellWord quotes a path for a shell, on one line.
func shellWord(path string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789/._-+:,@="
	if strings.HasPrefix(path, "-") {
		path = "./" + path
	}
	switch {
	case path != "" && strings.Trim(path, plain) == "":
		return path
	case printable(path) == path:
		return "'" + strings.ReplaceAll(path, "'", `'\''`) + "'"
	}
	var b strings.Builder
	for _, c := range []byte(path) {
		if strings.IndexByte(plain, c) >= 0 {
			b.WriteByte(c)
		} else {
			fmt.Fprintf(&b, `\%03o`, c)
		}
	}
	return "$'" + b.String() + "'"
}

func volumeName(uuid, label string) string {
	if label == "" {
		return uuid
	}
	return uuid + " (" + printable(label) + ")"
}

func layoutName(ring bool) string {
	if ring {
		return "ring"
	}
	return "greedy"
}

func decimals(value float64, places int) string { return strconv.FormatFloat(value, 'f', places, 64) }

func percent(share float64) string { return fmt.Sprintf("%.1f%%", 100*share) }

func latencyText(d time.Duration) string { return decimals(d.Seconds()*1000, 3) + " ms" }
