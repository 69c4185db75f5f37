package volume

import (
	"fmt"
	"regexp"
	"strconv"
	"syscall"

	"pdfs/internal/payload"
	"pdfs/internal/record"
	"pdfs/internal/units"
)

// CodeXattr is the extended attribute that tells how a file is stored, as in
// "4+2,block=1024K". Set on a directory, it applies to what is created there
// from then on; the block size may be left out. It is not listed, so copying
// tools leave it behind.
const CodeXattr = "user.pdfs.code"

var codeSyntax = regexp.MustCompile(`^\s*(\d{1,3})\+(\d{1,3})(?:,block=(\S+))?\s*$`)

func formatCode(c payload.Code) []byte {
	return fmt.Appendf(nil, "%d+%d,block=%dK", c.Data, c.Parity, c.Block>>10)
}

// fitBlock rounds a block size down to equal parts of whole pieces. Zero asks
// for the default.
func fitBlock(data int, size int64) (int, error) {
	if size == 0 {
		return payload.BlockFor(data), nil
	} else if size < record.MinBlock || size > payload.MaxSize {
		return 0, fmt.Errorf("a block has %s to %s", units.Format(record.MinBlock), units.Format(payload.MaxSize))
	}
	row := data * payload.Piece
	return max(int(size)/row, (record.MinBlock+row-1)/row) * row, nil
}

func (v *Volume) parseCode(text []byte) (c payload.Code, err error) {
	match := codeSyntax.FindStringSubmatch(string(text))
	if match == nil {
		return c, syscall.EINVAL
	}
	c.Data, _ = strconv.Atoi(match[1]) // the pattern lets only digits through
	c.Parity, _ = strconv.Atoi(match[2])
	var block int64
	if match[3] != "" {
		if block, err = units.Parse(match[3]); err != nil || block == 0 {
			return c, syscall.EINVAL
		}
	}
	if c.Data < 1 || c.Data > MaxData || c.Parity < v.array.Parity || c.Parity > MaxParity || c.Data+c.Parity > v.Info().Disks {
		return c, syscall.EINVAL
	}
	if c.Block, err = fitBlock(c.Data, block); err != nil {
		return c, syscall.EINVAL
	}
	return c, nil
}

// setCode changes a directory's code, or that of a file that is still empty.
func (v *Volume) setCode(id ID, code payload.Code) error {
	return v.edit(id, func(f *file) error {
		if !f.IsDir() && (len(f.First) > 0 || f.Blocks > 0) {
			return syscall.EBUSY
		}
		return v.transact(func(t *txn) error {
			f.Code = code
			t.save(f)
			return nil
		})
	})
}

// resetCode goes back to the volume's code, with the root directory's block size.
func (v *Volume) resetCode(id ID) error {
	code := defaultCode(v.array)
	code.Block, _ = fitBlock(code.Data, int64(v.Info().Block)) // a stored size is within the limits
	return v.setCode(id, code)
}
