package volume

import (
	"cmp"
	"context"
	"strconv"
	"syscall"
	"time"

	"pdfs/dictionary"
	"pdfs/disks"
	"pdfs/internal/payload"
	"pdfs/internal/record"
	"pdfs/internal/store"
)

// Checkpoint puts all transactions so far in the table.
func Checkpoint(v *Volume) error { return v.store.Checkpoint() }

// Table describes the table as of the last checkpoint.
func Table(v *Volume) dictionary.Status { return v.store.Dict.Status() }

// Taken is the bytes of the disks that payloads and records take. A record
// counts three times: a bucket has two halves, and is about two thirds full.
func Taken(v *Volume) int64 {
	taken := 3 * Table(v).Load
	for _, u := range v.store.Space.Usage(nil, true) {
		taken += u.Payload * disks.Unit
	}
	return taken
}

// InMemory is the number of files that the volume keeps a node for.
func InMemory(v *Volume) int {
	v.mu.Lock()
	defer v.mu.Unlock()
	return len(v.nodes)
}

// Touch notes an access, as a read does when it has ended.
func Touch(v *Volume, id ID) {
	n, _ := v.node(id)
	v.touch(n)
}

// Warm returns once the summaries are in memory.
func Warm(v *Volume) { v.store.Warm(context.Background()) }

// Synthesize makes a volume of directories "0", "1" ... with 1000 tiny files each,
// at the cost of a sort. Creating ten million one by one would take hours.
func Synthesize(devs []disks.Device, l Layout, dirs int, name func(i int) string) error {
	const perDir = 1000
	_, err := format(devs, l, func(tx *store.Tx, code payload.Code) {
		now, lastID := time.Now(), uint64(record.RootID)
		inode := func(id uint64, mode, links uint32) *record.Inode {
			return &record.Inode{ID: id, Mode: mode | 0o755, Links: links, Mtime: now, Atime: now, Ctime: now, Btime: now, Code: code}
		}
		tx.Load(context.Background(), 1<<30, nil, func(b *store.Bulk) (err error) {
			put := func(k record.Key, value []byte) { err = cmp.Or(err, b.Put(k.Bytes(), value)) }
			fill := func(dir *record.Inode, count int, child func(i int) (string, *record.Inode)) *record.Inode {
				var page record.Page
				turn := func() {
					put(pageKey(ID(dir.ID), dir.Pages), page.Encode())
					page, dir.Pages, dir.Kept = record.Page{}, dir.Pages+1, dir.Pages+1
				}
				for i := range count {
					name, in := child(i)
					if !page.Fits(len(name), record.PageSize(b.Store.Dict.Bucket())) {
						turn()
					}
					place := page.Add(record.Item{ID: in.ID, Type: in.Type(), Name: []byte(name)})
					put(nameKey(ID(dir.ID), name), in.EncodeEntry(dir.Pages*record.SlotsPerPage+int64(place)))
				}
				turn()
				dir.Entries = int64(count)
				return dir
			}
			root := fill(inode(record.RootID, syscall.S_IFDIR, uint32(2+dirs)), dirs, func(d int) (string, *record.Inode) {
				lastID++
				return strconv.Itoa(d), fill(inode(lastID, syscall.S_IFDIR, 2), perDir, func(i int) (string, *record.Inode) {
					lastID++
					in := inode(lastID, syscall.S_IFREG, 1)
					in.First, in.Size, in.Used = record.Block{{Len: 4, Inline: []byte("tiny")}}, 4, 4
					return name(i), in
				})
			})
			put(inodeKey(Root), root.Encode())
			return err
		})
		tx.Raise(record.LastID, int64(lastID))
		tx.Add(record.Files, int64(lastID))
	})
	return err
}
