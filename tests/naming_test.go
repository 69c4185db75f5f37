package tests

import (
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestNamingAVolumeAmongOthers(t *testing.T) {
	e := newEnv(t)
	e.do("mkfs --size 32M -L mail shelf/a shelf/b shelf/c")
	e.do("mkfs --size 32M -L web shelf/d shelf/e")
	e.do("mkfs --size 32M -L web twin.img")
	e.sh("truncate -s 32M shelf/blank; echo notes >shelf/notes; ln -s a shelf/again; mkdir other")
	e.mount("LABEL=mail", "shelf", "mnt")
	e.write("mnt/file", []byte("mail"))
	uuid := decodeJSON[struct{ UUID string }](e, e.do("status --json label=web shelf")).UUID
	d := e.mount("uuid="+strings.ToUpper(uuid), "twin.img", "shelf", "other")
	require.Empty(t, d.stderr)
	require.Empty(t, e.list("other"))
	require.Contains(t, e.do("status label=web shelf"), e.path("other"))

	require.NotContains(t, e.do("disk add --size 32M mnt shelf/f"), "next mount")
	require.Contains(t, e.do("disk add --size 32M mnt elsewhere.img"), "next mount")
	type result struct {
		Whole bool
		Steps []struct{ Action string }
	}
	removed := decodeJSON[result](e, e.do("disk remove --json mnt elsewhere.img"))
	require.Equal(t, result{true, []struct{ Action string }{{"leaving"}}}, removed)
	e.refuses(strings.Fields("mount label=mail shelf shelf"), "in use", "pdfs umount")
	e.do("umount other")
	e.endsClean("label=mail shelf")
	e.refusesAll(
		bad("mount label=news shelf mnt", "no disk of label=news", "shelf"),
		bad("mount label=web shelf twin.img mnt", "two volumes", "uuid="+uuid),
		bad("mount label= shelf mnt", "names no volume"),
		bad("mount shelf label=mail mnt", "before the paths"),
		bad("mount --create label=new mnt", "mkfs"),
		bad("mount -o wait=1s shelf mnt", "label="),
	)

	e.sh("chmod 644 shelf/*; chmod 600 shelf/c")
	e.as(nobody).refuses(strings.Fields("ls label=mail shelf"), "not all disks", "shelf/c: permission denied")
	e.as(nobody).do("ls label=web shelf")

	// A disk that is late is waited for, but not for ever.
	require.NoError(t, os.Rename(e.path("shelf/b"), e.path("late")))
	require.Contains(t, e.mount("-o", "ro,wait=300ms", "label=mail", "shelf", "mnt").stderr, "disk is missing")
	e.do("umount mnt")
	arrival := e.command("/bin/sh", "-c", "sleep 0.5; mv late shelf/b")
	require.NoError(t, arrival.Start())
	require.Empty(t, e.mount("-o", "wait=1h", "label=mail", "shelf", "mnt").stderr)
	require.NoError(t, arrival.Wait())
	e.holds("mnt/file", []byte("mail"))
}
