// Package units reads and prints sizes as people write them.
package units

import (
	"fmt"
	"math/big"
	"regexp"
	"strconv"
	"strings"
)

const prefixes = "KMGTPE"

var sizePattern = regexp.MustCompile(`^(\d+(?:\.\d*)?|\.\d+) *(?:([KMGTPE])I?)?B?$`)

// Parse reads a size such as 4096, 10G, 10g, 10GB, 10GiB or 1.5T, rounded down
// to whole bytes. Every unit is a power of 1024, however it is spelled.
func Parse(text string) (int64, error) {
	match := sizePattern.FindStringSubmatch(strings.ToUpper(strings.TrimSpace(text)))
	if match == nil {
		return 0, fmt.Errorf("%q is not a size: write it like 512M, 10G or 1.5T", text)
	}
	// A fraction is exact where a float would round large sizes.
	whole, fraction, _ := strings.Cut(match[1], ".")
	size, _ := new(big.Int).SetString(whole+fraction, 10)
	if unit := match[2]; unit != "" {
		size.Lsh(size, 10*uint(strings.Index(prefixes, unit)+1))
	}
	size.Quo(size, new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(len(fraction))), nil))
	if !size.IsInt64() {
		return 0, fmt.Errorf("%q is too large: give less than 8E", text)
	}
	return size.Int64(), nil
}

// Format prints a size with at most one decimal: "512 B", "1.5 GiB".
func Format(size int64) string {
	value, unit := float64(size), "B"
	for i := 0; value >= 1023.95; i++ {
		value, unit = value/1024, prefixes[i:i+1]+"iB"
	}
	return strings.TrimSuffix(strconv.FormatFloat(value, 'f', 1, 64), ".0") + " " + unit
}

// Count prints a number with its noun: "1 disk", "2 disks".
func Count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return strconv.Itoa(n) + " " + noun
}
