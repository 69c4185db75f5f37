package main

import (
	"bytes"
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	vt "pdfs/internal/volumetest"
	"pdfs/volume"
)

func TestServingFilesAndRanges(t *testing.T) { synctest.Test(t, testServing) }

func testServing(t *testing.T) {
	v := vt.New(t, vt.Config{Options: volume.Options{NoAtime: true}})
	small, large := vt.Bytes(1, 40_000), vt.Bytes(2, 3<<20+17)
	v.Mkdir("dir")
	v.WriteFile("dir/small.png", small)
	v.WriteFile("large", large)
	v.Reopen()
	handler := http.FileServerFS(buffered{volume.NewFS(v.Volume, volume.Caller{})})
	get := func(path, span string, status int) []byte {
		request, reply := httptest.NewRequest(http.MethodGet, path, nil), httptest.NewRecorder()
		request.Header.Set("Range", span)
		handler.ServeHTTP(reply, request)
		require.Equal(t, status, reply.Code, "%s %s", path, span)
		return reply.Body.Bytes()
	}

	require.True(t, bytes.Equal(large, get("/large", "", http.StatusOK)))
	for _, span := range [][2]int{{0, 0}, {511, 513}, {1<<20 - 5, 2<<20 + 5}, {3 << 20, len(large) - 1}} {
		got := get("/large", fmt.Sprintf("bytes=%d-%d", span[0], span[1]), http.StatusPartialContent)
		require.True(t, bytes.Equal(large[span[0]:span[1]+1], got), span)
	}
	get("/large", fmt.Sprintf("bytes=%d-", len(large)), http.StatusRequestedRangeNotSatisfiable)
	get("/absent", "", http.StatusNotFound)
	require.Contains(t, string(get("/dir/", "", http.StatusOK)), `href="small.png"`)

	require.Equal(t, small, get("/dir/small.png", "", http.StatusOK))
	synctest.Wait() // for the summaries and any readahead
	cost := v.Disks.Cost(func() { get("/dir/small.png", "", http.StatusOK) })
	require.EqualValues(t, 1, cost.Reads, "with its record in memory")
}
