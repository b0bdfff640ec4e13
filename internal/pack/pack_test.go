package pack

import (
	"archive/tar"
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"github.com/berth-cli/berth/state"
)

// archive reads entries such as "dir/", "file", "link->target", "hard=>target" and "!device".
func archive(t testing.TB, entries string) []byte {
	var data bytes.Buffer
	writer := tar.NewWriter(&data)
	for entry := range strings.FieldsSeq(entries) {
		header := &tar.Header{Name: entry, Typeflag: tar.TypeReg}
		if name, target, ok := strings.Cut(entry, "->"); ok {
			header = &tar.Header{Name: name, Linkname: target, Typeflag: tar.TypeSymlink}
		} else if name, target, ok := strings.Cut(entry, "=>"); ok {
			header = &tar.Header{Name: name, Linkname: target, Typeflag: tar.TypeLink}
		} else if strings.HasSuffix(entry, "/") {
			header.Typeflag = tar.TypeDir
		} else if entry[0] == '!' {
			header.Typeflag = tar.TypeBlock
		}
		if err := writer.WriteHeader(header); err != nil {
			t.Fatal(err)
		}
	}
	if err := writer.Close(); err != nil {
		t.Fatal(err)
	}
	return data.Bytes()
}

func verdict(t *testing.T, data []byte) string {
	name := filepath.Join(t.TempDir(), "p.tar.gz")
	if err := os.WriteFile(name, data, 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := NewShelf().Inspect(name); err != nil {
		return err.Error()
	}
	return "fine"
}

func TestInspect(t *testing.T) {
	for entries, want := range map[string]string{
		"./ ./top/ top/bin/x top/l->bin/x top/bin/up->../l top/h=>top/bin/x": "fine",
		"a/x b/l->../a/x":             "fine",
		"top/dangling->nothing":       "fine",
		"/etc/passwd":                 "absolute path",
		"a/../../x":                   `".."`,
		"a !dev":                      "a device",
		"a/ l->a l/x":                 "through the link",
		"l->a l":                      "twice",
		"d/x d->e":                    "twice",
		"x l->/etc":                   "outside the package",
		"x l->../y":                   "outside the package",
		"top/x top/l->../top/x":       "outside the package",
		"x d/here->.. l->d/here/../y": "outside the package",
		"x a->b b->a":                 "outside the package",
		"x h=>/etc/passwd":            "hard link",
		"x l->x h=>l":                 "hard link",
		".->/var/tmp x":               "in the place of a folder",
		"p/a p/a/b":                   "inside the file",
		"p/a/b p/a":                   "in the place of a folder",
		"./":                          "empty",
	} {
		if got := verdict(t, archive(t, entries)); !strings.Contains(got, want) {
			t.Errorf("%s: got %q, want %q", entries, got, want)
		}
	}
}

func TestInspectTellsWhatAFileReallyIs(t *testing.T) {
	var huge bytes.Buffer
	if err := tar.NewWriter(&huge).WriteHeader(&tar.Header{Name: "x", Size: 1 << 40, Format: tar.FormatGNU}); err != nil {
		t.Fatal(err)
	}
	for data, want := range map[string]string{
		"":                               "empty",
		"\n<html><body>Forbidden":        "HTML page",
		"version https://git-lfs.github": "git lfs pull",
		"#!/bin/sh\n":                    "fine",
		"\x1f\x8b":                       "cut short",
		string(archive(t, "a b")[:512]):  "cut short",
		huge.String():                    "more than the limit",
	} {
		if got := verdict(t, []byte(data)); !strings.Contains(got, want) {
			t.Errorf("%.20q: got %q, want %q", data, got, want)
		}
	}
}

// compressed gives an archive in each format that the tests can write.
func compressed(t testing.TB, plain []byte) map[string][]byte {
	var zipped bytes.Buffer
	writer := gzip.NewWriter(&zipped)
	_, errWrite := writer.Write(plain)
	encoder, errZstd := zstd.NewWriter(nil)
	if err := errors.Join(errWrite, writer.Close(), errZstd); err != nil {
		t.Fatal(err)
	}
	return map[string][]byte{"gzip": zipped.Bytes(), "zstd": encoder.EncodeAll(plain, nil)}
}

func TestOnlyZerosMayFollowAnArchive(t *testing.T) {
	zeros := strings.Repeat("\x00", 600)
	for format, data := range compressed(t, archive(t, "a b")) {
		for after, fine := range map[string]bool{"": true, zeros: true, zeros + "x": false, "trailing text": false} {
			if got := verdict(t, slices.Concat(data, []byte(after))); (got == "fine") != fine {
				t.Errorf("%s and %d more bytes: %s", format, len(after), got)
			}
		}
		for cut := 1; cut < len(data); cut++ {
			if verdict(t, data[:cut]) == "fine" {
				t.Errorf("%s passes with only %d of its %d bytes", format, cut, len(data))
			}
		}
	}
}

// FuzzArchive unpacks with the real tar whatever berth would send to a host, and finds nothing outside the folder.
func FuzzArchive(f *testing.F) {
	for _, entries := range []string{"top/ top/bin/x top/l->bin/x top/h=>top/bin/x", "a/x b/l->../a/x", "x d/here->.. l->d/here/y"} {
		f.Add(archive(f, entries))
		for _, data := range compressed(f, archive(f, entries)) {
			f.Add(data)
		}
	}
	f.Add([]byte("\xfd7zXZ\x00\x00\x04\xe6\xd6\xb4\x46\x02\x01\x04\x00\x21\x01\x16\x00"))
	f.Add([]byte("PK\x03\x04PK\x05\x06" + strings.Repeat("\x00", 18)))
	f.Fuzz(func(t *testing.T, data []byte) {
		name := filepath.Join(t.TempDir(), "p")
		if err := os.WriteFile(name, data, 0o600); err != nil {
			t.Fatal(err)
		}
		shelf := NewShelf()
		defer shelf.Close()
		if unpacked, err := shelf.Inspect(name); err != nil || unpacked > 1<<20 {
			return
		}
		sent, err := shelf.Open(t.Context(), state.Blob{Source: name, SHA256: fmt.Sprintf("%x", sha256.Sum256(data))})
		if err == nil {
			staysInItsFolder(t, io.NewSectionReader(sent.File, 0, sent.Size))
		}
	})
}

func staysInItsFolder(t *testing.T, archive io.Reader) {
	outer := t.TempDir()
	folder := filepath.Join(outer, "app")
	unpack := exec.Command("sh", "-c", `mkdir "$0" && tar -xzof - -C "$0"; chmod -R u+rwX "$0"`, folder)
	unpack.Stdin = archive
	_ = unpack.Run() // a tar that refuses is no harm
	if beside, _ := os.ReadDir(outer); len(beside) != 1 {
		t.Errorf("beside the folder: %v", beside)
	}
	_ = filepath.WalkDir(folder, func(name string, entry fs.DirEntry, err error) error {
		if err != nil {
			return nil //nolint:nilerr // a name that is too long leads nowhere
		}
		if kind := entry.Type(); kind&^(fs.ModeDir|fs.ModeSymlink) != 0 {
			t.Errorf("%q is of the kind %s", name, kind)
		}
		if target, err := filepath.EvalSymlinks(name); err == nil && !strings.HasPrefix(target, folder) {
			t.Errorf("%q leads to %q", name, target)
		}
		return nil
	})
}
