package pack

import (
	"archive/tar"
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// archive reads entries such as "dir/", "file", "link->target", "hard=>target" and "!device".
func archive(t *testing.T, entries string) []byte {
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
