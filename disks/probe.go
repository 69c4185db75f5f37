package disks

import "bytes"

// probeWindow is how much Probe reads at each end. Every signature lies within it.
const probeWindow = 512 << 10

// signature is a run of bytes that gives a format away.
type signature struct {
	what  string
	magic string
	at    []int64 // any of these offsets
}

// signatures lists what a device of this size may hold. Containers come before
// what shows through them, and copies at the far end, which a later format may
// have left in place, come last.
func signatures(size int64) []signature {
	const k = 1 << 10
	end := size / Unit * Unit
	sectors := size / 512 * 512
	sig := func(what, magic string, at ...int64) signature { return signature{what, magic, at} }
	var uberblocks []int64 // the rings of the first two ZFS labels
	for at := int64(128 * k); at < 256*k; at += k {
		uberblocks = append(uberblocks, at, at+256*k)
	}
	swap := []int64{4*k - 10, 8*k - 10, 16*k - 10, 32*k - 10, 64*k - 10} // the end of the first page
	return []signature{
		sig("a pdfs volume", labelMagic, 0, 64*k),
		sig("a Linux RAID member", "\xfc\x4e\x2b\xa9", 0, 4*k, end-8*k, size/(64*k)*(64*k)-64*k),
		sig("an Intel RAID member", "Intel Raid ISM Cfg Sig. ", sectors-1024),
		sig("a DDF RAID member", "\xde\x11\xde\x11", sectors-512),
		sig("an LVM physical volume", "LABELONE", 0, 512, 1024, 1536),
		sig("a LUKS encrypted volume", "LUKS\xba\xbe", 0),
		sig("a LUKS encrypted volume", "SKUL\xba\xbe", 16*k, 32*k, 64*k, 128*k, 256*k),
		sig("a BitLocker encrypted volume", "-FVE-FS-", 3),
		sig("a bcache device", "\xc6\x85\x73\xf6\x4e\x1a\x45\xca\x82\x65\xf5\x7f\x48\xba\x6d\x81", 4*k+24),
		sig("a Ceph BlueStore device", "bluestore block device", 0),
		sig("a ZFS pool member", "\x0c\xb1\xba\x00\x00\x00\x00\x00", uberblocks...),
		sig("a ZFS pool member", "\x00\x00\x00\x00\x00\xba\xb1\x0c", uberblocks...),
		sig("a QCOW disk image", "QFI\xfb", 0),
		sig("a VMDK disk image", "KDMV", 0),
		sig("a VHDX disk image", "vhdxfile", 0),
		sig("a swap area", "SWAPSPACE2", swap...),
		sig("a swap area", "SWAP-SPACE", swap...),
		sig("a hibernation image", "S1SUSPEND", swap...),
		sig("an XFS filesystem", "XFSB", 0),
		sig("a btrfs filesystem", "_BHRfS_M", 64*k+64),
		sig("a bcachefs filesystem", "\xc6\x85\x73\xf6\x66\xce\x90\xa9\xd9\x6a\x60\xcf\x80\x3d\xf7\xef", 4*k+24),
		sig("an F2FS filesystem", "\x10\x20\xf5\xf2", k),
		sig("an EROFS filesystem", "\xe2\xe1\xf5\xe0", k),
		sig("a SquashFS filesystem", "hsqs", 0),
		sig("a JFS filesystem", "JFS1", 32*k),
		sig("a ReiserFS filesystem", "ReIsEr", 8*k+52, 64*k+52),
		sig("a GFS2 filesystem", "\x01\x16\x19\x70", 64*k),
		sig("an OCFS2 filesystem", "OCFSV2", k, 2*k, 4*k, 8*k),
		sig("a UFS filesystem", "\x19\x01\x54\x19", 64*k+1372),
		sig("an NTFS filesystem", "NTFS    ", 3),
		sig("an exFAT filesystem", "EXFAT   ", 3),
		sig("a FAT filesystem", "FAT32   ", 82),
		sig("a FAT filesystem", "FAT16   ", 54),
		sig("a FAT filesystem", "FAT12   ", 54),
		sig("an APFS container", "NXSB", 32),
		sig("an HFS+ filesystem", "H+\x00\x04", k),
		sig("an HFS+ filesystem", "HX\x00\x05", k),
		sig("an ISO 9660 filesystem", "CD001", 32*k+1),
		sig("a UDF filesystem", "BEA01", 32*k+1),
		sig("a GPT partition table", "EFI PART", 512, 4*k),
		sig("an ext4 filesystem", "\x53\xef", k+56), // or ext2 or ext3, which ext4 mounts
		sig("an MBR partition table", "\x55\xaa", 510),
		sig("a pdfs volume", labelMagic, end-128*k, end-64*k),
		sig("a GPT partition table", "EFI PART", sectors-512, end-4*k),
	}
}

// Probe says what d holds, such as "an ext4 filesystem", or "" if it finds no
// signature that it knows. It only reads.
func Probe(d Device) (string, error) {
	end := d.Size() / Unit * Unit
	length := min(end, probeWindow)
	head, tail := Buffer(int(length)), Buffer(int(length))
	if err := d.Read([][]byte{head}, 0); err != nil {
		return "", err
	}
	if err := d.Read([][]byte{tail}, end-length); err != nil {
		return "", err
	}
	from := func(at int64) []byte {
		switch {
		case at >= 0 && at < length:
			return head[at:]
		case at >= end-length && at < end:
			return tail[at-(end-length):]
		}
		return nil
	}
	for _, s := range signatures(d.Size()) {
		for _, at := range s.at {
			if bytes.HasPrefix(from(at), []byte(s.magic)) {
				return s.what, nil
			}
		}
	}
	return "", nil
}
