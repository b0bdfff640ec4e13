//go:build linux

package e2e

import "testing"

// behind lists the instances that do not run their cluster's version.
func (w *world) behind(cluster string) (found []string) {
	w.t.Helper()
	type report struct {
		Clusters []struct {
			Instances []struct {
				ID     string
				Behind bool
			}
		}
	}
	status := decode[report](w.spawn("status", cluster, "--json").wait())
	for _, i := range status.Clusters[0].Instances {
		if i.Behind {
			found = append(found, i.ID)
		}
	}
	return found
}

func TestABadConfigIsTakenBackWhileAHostIsDown(t *testing.T) {
	needRoot(t)
	t.Parallel()
	for name, commands := range map[string]struct{ takeBack, catchUp []string }{
		"rollback then start": {[]string{"rollback", "edge"}, []string{"start", "edge"}},
		"apply then apply":    {[]string{"apply", "--yes"}, []string{"apply", "--yes"}},
	} {
		t.Run(name, func(t *testing.T) {
			w := onRealHosts(t, "a", "b", "c")
			w.recipe("plain", plainService)
			w.inventory("%s", threeFronts(t, ""))
			w.ok("apply")
			w.inventory("%s", threeFronts(t, badFrontConfig))
			w.ok("apply", "--yes")
			fronts := w.expect("edge", "running")
			w.powerOff("c")

			w.inventory("%s", threeFronts(t, ""))
			w.fails(1, commands.takeBack...)
			equal(t, "the fronts in reach", w.configsOf(fronts[:2]), []string{"good", "good"})
			equal(t, "instances that are behind", w.behind("edge"), []string{fronts[2].ID})

			w.boot("c")
			w.fails(3, "status", "--check").says("behind")
			w.ok(commands.catchUp...)
			equal(t, "the fronts", w.configsOf(fronts), []string{"good", "good", "good"})
			equal(t, "the processes that were in reach", pids(w.expect("edge", "running")[:2]), pids(fronts[:2]))
			equal(t, "instances that are behind", w.behind("edge"), nil)
			w.nothingToDo()
		})
	}
}

// etcdWithABadConfig rolls a log level out to members on these hosts, and then cuts the power to c.
func etcdWithABadConfig(t *testing.T, hosts ...string) (*world, []instance) {
	w := onRealHosts(t, "a", "b", "c")
	text := etcd(t, "e", "0", hosts...)
	w.inventory("%s", text)
	w.ok("apply")
	w.inventory("%svars.log_level = \"error\"", text)
	w.ok("apply", "--yes")
	members := w.expect("e", "running")
	w.putEtcdKey(members)
	w.powerOff("c")
	w.inventory("%s", text)
	w.eventually("the others have a leader", func() bool {
		_, err := w.etcdctl(endpoints(members[:len(members)-1]), "endpoint", "health")
		return err == nil
	})
	return w, members
}

// runWithGoodConfig checks that these etcd processes were started with the default log level.
func (w *world) runWithGoodConfig(members []instance) {
	w.t.Helper()
	for _, i := range members {
		setting := w.sh(i.Host, `tr '\0' '\n' </proc/%d/environ | grep ^ETCD_LOG_LEVEL=`, i.PID)
		equal(w.t, "the log level of "+i.ID, setting, "ETCD_LOG_LEVEL=info")
	}
}

func TestAQuorumWithAMemberToSpareIsRolledBackWhileAHostIsDown(t *testing.T) {
	w, before := etcdWithABadConfig(t, "a", "a", "b", "b", "c")
	w.fails(1, "rollback", "e")
	inReach := w.expect("e", "running", "running", "running", "running", "unreachable")[:4]
	w.runWithGoodConfig(inReach)
	equal(t, "instances that are behind", w.behind("e"), []string{before[4].ID})

	w.boot("c")
	w.ok("start", "e")
	all := w.expect("e", "running")
	w.runWithGoodConfig(all)
	equal(t, "the processes that were in reach", pids(all[:4]), pids(inReach))
	w.hasEtcdKey(all)
	w.nothingToDo()
}

func TestAQuorumWithNoMemberToSpareIsChangedOnlyByForce(t *testing.T) {
	w, before := etcdWithABadConfig(t, "a", "b", "c")
	w.spawn("apply", "--yes").exitsWithOneOf(1, 2)
	equal(t, "the processes", pids(w.instances("e")[:2]), pids(before[:2]))

	w.fails(1, "apply", "--yes", "--force")
	w.runWithGoodConfig(w.expect("e", "running", "running", "unreachable")[:2])

	w.boot("c")
	w.ok("apply", "--yes")
	all := w.expect("e", "running")
	w.runWithGoodConfig(all)
	w.hasEtcdKey(all)
	w.ok("status", "--check")
	w.nothingToDo()
}
