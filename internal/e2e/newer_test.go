//go:build linux

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/berth-cli/berth/internal/words"
)

// fetched gives a folder that one of the fetch scripts has filled, and the version of what is in it.
func fetched(t testing.TB, name, script string) (folder, version string) {
	t.Helper()
	folder, err := filepath.Abs(filepath.Join("../../.tools", name))
	if err != nil {
		t.Fatal(err)
	}
	text, err := os.ReadFile(filepath.Join(folder, "VERSION"))
	if err != nil {
		t.Fatalf("%v; `sh scripts/%s` fetches it", err, script)
	}
	return folder, strings.TrimSpace(string(text))
}

// wrapPrograms fills a package from the folder $from. Debian 13's programs need their own libc, so what goes
// into the folder $bin is a script for each, which runs it by that libc's loader.
const wrapPrograms = `cp -R "$from/lib" "$from/libexec" .
	mkdir -p "$bin"
	up=$(realpath --relative-to="$bin" .)
	for program in $(ls libexec); do
		cat >"$bin/$program" <<-EOF
			#!/bin/sh
			top=\${0%/*}/$up
			exec "\$top/lib/ld.so" --library-path "\$top/lib" --argv0 "\$0" "\$top/libexec/$program" "\$@"
		EOF
		chmod +x "$bin/$program"
	done`

// debian13Build is one of Debian 13's products in the layout of its makers.
type debian13Build struct {
	product string
	// top is the package's name, with %s for the version.
	top string
	// bin is the folder of the programs.
	bin string
	// more is a script that adds to the package.
	more string
}

func (b debian13Build) repack(t testing.TB) string {
	t.Helper()
	folder, version := fetched(t, "debian13/"+b.product, "fetch-debian13.sh")
	settings := fmt.Sprintf("from=%s bin=%s\n", words.Quote(folder), b.bin)
	return repack(t, fmt.Sprintf(b.top, version), settings+b.more+"\n"+wrapPrograms)
}

func etcd35Package(t testing.TB) string {
	return debian13Build{product: "etcd", top: "etcd-v%s-linux-amd64", bin: "."}.repack(t)
}

func redis8Package(t testing.TB) string {
	return debian13Build{product: "redis", top: "redis-%s", bin: "bin"}.repack(t)
}

// valkeyPackage has valkey-server and valkey-cli, and nothing by Redis's names.
func valkeyPackage(t testing.TB) string {
	return debian13Build{product: "valkey", top: "valkey-%s", bin: "bin"}.repack(t)
}

// nginx126Package has no stream module.
func nginx126Package(t testing.TB) string {
	return debian13Build{product: "nginx", top: "nginx-%s", bin: "sbin"}.repack(t)
}

func nginx126StreamPackage(t testing.TB) string {
	const addModule = `mkdir modules; cp "$from/ngx_stream_module.so" modules/`
	return debian13Build{product: "nginx", top: "nginx-%s-stream", bin: "sbin", more: addModule}.repack(t)
}

func TestNewerBuildsRunFromAnyFolderAsAnyUser(t *testing.T) {
	w := onRealHosts(t, "a")
	for _, build := range []struct{ archive, command, says string }{
		{etcd35Package(t), "etcd --version", "etcd Version: 3.5."},
		{etcd35Package(t), "etcdctl version", "etcdctl version: 3.5."},
		{redis8Package(t), "bin/redis-server --version", "Redis server v=8.0."},
		{valkeyPackage(t), "bin/valkey-server --version", "Valkey server v=8.1."},
		{valkeyPackage(t), "bin/valkey-cli --version", "valkey-cli 8.1."},
		{nginx126Package(t), "sbin/nginx -v", "nginx/1.26."},
	} {
		w.sh("a", "rm -rf '/tmp/an app'; mkdir '/tmp/an app'")
		w.sh("a", "tar -xzf %s --strip-components 1 -C '/tmp/an app'", build.archive)
		contains(t, w.sh("a", "sudo -u nobody '/tmp/an app'/%s 2>&1", build.command), build.says)
	}
}

func TestEtcd35AndRedis8ComeUp(t *testing.T) {
	w := onRealHosts(t, "a")
	w.env = []string{"REDISCLI_AUTH=" + redisPassword}
	newer := strings.NewReplacer(etcdPackage(t, "0"), etcd35Package(t), redisPackage(t), redis8Package(t))
	w.inventory("%s", newer.Replace(etcd(t, "e", "0", "a", "a", "a")+redisCluster(t, "a", "a", "a")))
	w.ok("apply")

	members := w.etcdAgrees(w.expect("e", "running"), 3)
	version, err := w.get(members[0], "client", "/version")
	w.must(err)
	contains(t, version, `"etcdserver":"3.5.`)
	w.redisIsWhole(3, 5461, 5461, 5462)
	contains(t, w.redisCLI(w.instances("r")[0], "info", "server"), "redis_version:8.0.")
	w.nothingToDo()
}
