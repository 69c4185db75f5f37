package disks

import (
	"os/exec"
	"testing"

	"github.com/stretchr/testify/require"

	"pdfs/internal/simdisk"
)

func TestProbeNamesWhatADeviceHolds(t *testing.T) {
	const k, end = 1 << 10, 32<<20 + 3*Unit
	const mbr, md = "\x55\xaa", "\xfc\x4e\x2b\xa9"
	type marks map[int64]string
	for _, c := range []struct {
		want  string
		marks marks
	}{
		{"", nil},
		{"", marks{1: labelMagic, 4 << 20: labelMagic}},
		{"a pdfs volume", marks{0: labelMagic}},
		{"a pdfs volume", marks{64 * k: labelMagic}},
		{"a pdfs volume", marks{end - 128*k: labelMagic}},
		{"a pdfs volume", marks{end - 64*k: labelMagic}},
		{"a pdfs volume", marks{0: labelMagic, 128 * k: "\x0c\xb1\xba\x00"}},
		{"an ext4 filesystem", marks{1080: "\x53\xef", end - 64*k: labelMagic}},
		{"an XFS filesystem", marks{0: "XFSB"}},
		{"a btrfs filesystem", marks{0x10040: "_BHRfS_M"}},
		{"an NTFS filesystem", marks{3: "NTFS    ", 510: mbr}},
		{"a FAT filesystem", marks{82: "FAT32   ", 510: mbr}},
		{"an MBR partition table", marks{510: mbr}},
		{"a GPT partition table", marks{510: mbr + "EFI PART"}},
		{"a GPT partition table", marks{510: mbr, 4096: "EFI PART"}},
		{"a GPT partition table", marks{end - 512: "EFI PART"}},
		{"a Linux RAID member", marks{4096: md}},
		{"a Linux RAID member", marks{end - 8*k: md, 1080: "\x53\xef"}},
		{"a Linux RAID member", marks{32<<20 - 64*k: md}},
		{"an LVM physical volume", marks{512: "LABELONE"}},
		{"a LUKS encrypted volume", marks{0: "LUKS\xba\xbe"}},
		{"a ZFS pool member", marks{511 * k: "\x0c\xb1\xba\x00"}},
	} {
		d := simdisk.New("a", end)
		for at, magic := range c.marks {
			unit, off := inUnits(Buffer(Unit)), at/Unit*Unit
			require.NoError(t, d.Read(unit, off))
			copy(unit[0][at-off:], magic)
			require.NoError(t, d.Write(unit, off))
		}
		d.ResetCounts()
		got, err := Probe(d)
		require.NoError(t, err)
		require.Equal(t, c.want, got, "%#v", c.marks)
		require.Zero(t, d.Counts().Writes)
	}
}

func TestProbeSeesARealSwapArea(t *testing.T) {
	for _, sector := range []uint32{512, 4096} {
		path := tempLoop(t, sector)
		out, err := exec.Command("/sbin/mkswap", path).CombinedOutput()
		require.NoError(t, err, "%s", out)
		got, err := Probe(openFileDevice(t, path, OpenOptions{ReadOnly: true}))
		require.NoError(t, err)
		require.Equal(t, "a swap area", got)
	}
}

func TestProbeTakesAnySize(t *testing.T) {
	for _, size := range []int64{0, 100, Unit, Unit + 512, probeWindow - Unit, probeWindow + Unit, 16 << 40} {
		got, err := Probe(simdisk.New("a", size))
		require.NoError(t, err)
		require.Empty(t, got)
	}
}

func TestProbeDoesNotCallUnreadableBlank(t *testing.T) {
	for _, off := range []int64{0, MinSize - 1} {
		d := simdisk.New("a", MinSize)
		d.FailReads(off, 1)
		_, err := Probe(d)
		require.ErrorIs(t, err, simdisk.ErrIO)
	}
}
