package main

import (
	"cmp"
	"fmt"
	"runtime"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"

	"pdfs/disks"
)

// version is set by make, through the linker.
var version string

// buildVersion falls back on what the go command has noted.
func buildVersion() string {
	if info, ok := debug.ReadBuildInfo(); ok && version == "" {
		return cmp.Or(info.Main.Version, "(devel)")
	}
	return version
}

type versionReport struct {
	Version  string   `json:"version"`
	Go       string   `json:"go"`
	Platform string   `json:"platform"`
	Formats  []int    `json:"formats"`
	Features []string `json:"features"`
}

func versionCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "version",
		Short: "Show the build, and the formats that it reads",
		Long: `Show which build this is, and the on-disk formats and feature flags that it reads.
A volume with any other is refused, and left as it is.`,
		Example: "  pdfs version",
		Args:    needs(0, 0),
		RunE: func(*cobra.Command, []string) error {
			r := versionReport{
				Version: buildVersion(), Go: runtime.Version(), Platform: runtime.GOOS + "/" + runtime.GOARCH,
				Formats: []int{disks.FormatVersion}, Features: append([]string{}, disks.Features()...),
			}
			if asJSON {
				return printJSON(r)
			}
			fmt.Printf("Version:  %s\n", r.Version)
			fmt.Printf("Built:    with %s for %s\n", r.Go, r.Platform)
			fmt.Printf("Format:   version %d\n", disks.FormatVersion)
			fmt.Printf("Features: %s\n", cmp.Or(strings.Join(r.Features, ", "), "none"))
			return nil
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the version as JSON")
	return cmd
}
