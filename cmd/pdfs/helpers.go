package main

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/spf13/cobra"

	"pdfs/internal/control"
	"pdfs/internal/mounts"
	"pdfs/volume"
)

// mountFailure is what mount(8) and umount(8) exit with when the kernel refuses.
const mountFailure exitCode = 32

// helperCommands are what this program is when mount(8), umount(8), mkfs(8) or
// fsck(8) runs it, through a link with the command's name.
func helperCommands() []*cobra.Command {
	helpers := []*cobra.Command{mountHelper(), umountHelper(), mkfsHelper(), fsckHelper()}
	for _, cmd := range helpers {
		finishTop(cmd)
	}
	return helpers
}

func mountHelper() *cobra.Command {
	var options []string
	var fake, sloppy bool
	cmd := &cobra.Command{
		Use: "mount.pdfs SOURCE DIR [flags]",
		// The type in the mount table. With no helper of that name, mount.fuse would run "pdfs SOURCE DIR".
		Aliases: []string{"mount." + mounts.Type},
		Short:   "Mount a pdfs volume for mount(8)",
		Long: `This is pdfs mount, as mount -t pdfs and fstab run it. SOURCE is a folder of images,
a device, label=TEXT or uuid=UUID. Write the last two in lower case: mount(8) would
look for LABEL= itself, and find nothing. Give further devices, or the paths to
search, with -o device=PATH. The other options are those of pdfs mount.

Exit status: 0 on success, 32 on failure.`,
		Example: `  mount -t pdfs -o noatime,allow_other label=mail /srv/mail
  mount.pdfs /dev/sdb /srv/mail -o device=/dev/sdc,device=/dev/sdd`,
		Args: needs(2, 2),
		RunE: func(_ *cobra.Command, args []string) error {
			if sloppy {
				options = knownOptions(options)
			}
			r := mountRequest{paths: args[:1], dir: args[1], fake: fake}
			return r.run(options)
		},
	}
	flags := cmd.Flags()
	flags.StringArrayVarP(&options, "options", "o", nil, "mount options: `OPT,...`")
	flags.BoolVarP(&fake, "fake", "f", false, "check the options, and mount nothing")
	flags.BoolVarP(&sloppy, "sloppy", "s", false, "ignore options that are not known")
	ignore(cmd, "nv")
	return cmd
}

func umountHelper() *cobra.Command {
	var lazy, force bool
	cmd := &cobra.Command{
		Use:   "umount.fuse.pdfs DIR [flags]",
		Short: "Unmount a pdfs volume for umount(8)",
		Long: `With this installed, umount(8) returns only once all is durable, and reports a failed
write. A shutdown then waits for the daemon before it takes away the disks or the
network. With -l or -f it does not wait.

Exit status: 0 on success, 32 on failure.`,
		Example: `  umount /srv/mail
  umount.fuse.pdfs /srv/mail`,
		Args: needs(1, 1),
		RunE: func(_ *cobra.Command, args []string) error {
			m, err := mountAt(args[0])
			switch {
			case err != nil:
				return err
			case force:
				return explainDetach(mounts.Abort(m.Dir, lazy), args[0])
			case lazy:
				return explainDetach(mounts.Detach(m.Dir, true), args[0])
			}
			// Unlike pdfs umount, this does not promise free disks, and must work without the daemon.
			daemon, err := control.Dial(m.Device, m.Owner)
			if err != nil {
				return explainDetach(mounts.Detach(m.Dir, false), args[0])
			}
			defer daemon.Close()
			if err := detachAndWait(daemon, m, args[0]); !errors.Is(err, errMountedElsewhere) {
				return err
			}
			return nil
		},
	}
	flags := cmd.Flags()
	flags.BoolVarP(&lazy, "lazy", "l", false, "detach now; the daemon ends when the last file is closed")
	flags.BoolVarP(&force, "force", "f", false, "fail all requests, even if the daemon hangs")
	flags.StringP("types", "t", "", "")
	flags.Lookup("types").Hidden = true
	ignore(cmd, "nrv")
	return cmd
}

func mkfsHelper() *cobra.Command {
	cmd := mkfsCommand()
	cmd.Use, cmd.Short = "mkfs.pdfs [flags] DEVICE...", "Make a pdfs volume for mkfs(8)"
	cmd.Example = `  mkfs -t pdfs -L mail /dev/sd[b-i]
  mkfs.pdfs --size 10G ./pool`
	ignore(cmd, "v")
	return cmd
}

func fsckHelper() *cobra.Command {
	var auto, preen, force, yes, no bool
	cmd := &cobra.Command{
		Use:   "fsck.pdfs [flags] SOURCE...",
		Short: "Check a pdfs volume for fsck(8)",
		Long: `This is pdfs fsck, as fsck -t pdfs runs it. SOURCE is as for mount.pdfs, and the
device= options of its line in fstab apply. fsck(8) takes each device for a filesystem
of its own, so name a volume of several by its folder, label or mount point.

Nothing is written without -y. A crash needs no fsck, so -a and -p, which are used at
boot, only see that the volume opens. With -f they check everything. Lost redundancy
is no failure to them, so a missing disk does not stop the boot.

` + fsckExitHelp,
		Example: `  fsck -t pdfs -n label=mail
  fsck.pdfs -y /dev/sd[b-i]`,
		Args: needs(1, math.MaxInt),
		RunE: func(_ *cobra.Command, args []string) error {
			if len(args) == 1 {
				args = slices.Concat(args, fstabDevices(args[0]))
			}
			switch preen = preen || auto; {
			case yes && no:
				return errors.New("-y and -n contradict each other: give one")
			case preen && !force && !yes:
				return checkAtBoot(args)
			}
			return fsckRequest{repair: yes, lenient: preen && !yes}.run(args)
		},
	}
	flags := cmd.Flags()
	flags.BoolVarP(&preen, "preen", "p", false, "only see that the volume opens")
	flags.BoolVarP(&auto, "auto", "a", false, "the same as -p")
	flags.BoolVarP(&force, "force", "f", false, "check everything, even with -a or -p")
	flags.BoolVarP(&no, "no", "n", false, "check everything, and write nothing (the default)")
	flags.BoolVarP(&yes, "yes", "y", false, "check everything, and mend what can be mended")
	ignore(cmd, "rv")
	return cmd
}

func checkAtBoot(args []string) error {
	r, err := findStatus(args)
	if err != nil {
		return err
	}
	fmt.Printf("%s: %s: %s\n", printable(args[0]), r.State, printable(r.Meaning))
	if r.State == volume.Failed {
		return fsckDamaged
	}
	return nil
}
