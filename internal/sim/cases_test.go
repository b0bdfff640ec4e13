package sim

import (
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/internal/operate"
	"github.com/berth-cli/berth/internal/plan"
)

// tale is a story written by hand. Beside its own checks it has the properties, under each ending.
type tale struct {
	*World
	t *testing.T
}

func tell(t *testing.T, story func(tale)) {
	t.Parallel()
	endings := []Ending{{}, {Abort: true}, {OldInventory: true}, {OldInventory: true, Abort: true}, {OnlyDelete: true}}
	synctest.Test(t, func(t *testing.T) {
		for _, ending := range endings {
			s := tale{NewWorld(NewTally()), t}
			story(s)
			s.End(ending)
			s.check(true, "")
		}
	})
}

func (s tale) check(holds bool, what string) {
	s.t.Helper()
	if err := s.Err(); err != nil {
		s.t.Fatal(err)
	}
	if !holds {
		s.t.Fatalf("expected: %s\n\n%s", what, s.Transcript())
	}
}

// do acts out lines, of which each command must succeed, and gives the last result.
func (s tale) do(lines ...string) (last Result) {
	s.t.Helper()
	for _, line := range lines {
		last = s.exits(0, line)
	}
	return last
}

func (s tale) exits(code fault.Code, line string) Result {
	s.t.Helper()
	result := s.Do(line)
	s.check(result.Code == code, "another exit code from the last line")
	return result
}

func (s tale) says(result Result, text string) {
	s.t.Helper()
	s.check(strings.Contains(result.Err.Error()+"\n"+result.Hint(), text), "the error has "+text)
}

// runs checks the config that each process has read.
func (s tale) runs(conf string, ids ...string) {
	s.t.Helper()
	for _, id := range ids {
		dir := s.dir(id)
		s.check(dir.alive() && dir.process.files[confFile] == conf, id+" runs with "+conf)
	}
}

func (s tale) statusOf(id string) (found operate.InstanceStatus) {
	for _, cluster := range s.status().Clusters {
		for _, i := range cluster.Instances {
			if i.ID == id {
				found = i
			}
		}
	}
	return found
}

func (s tale) has(cluster string, ids ...string) {
	s.t.Helper()
	s.check(slices.Equal(s.Fleet().Of(cluster).IDs(), ids), cluster+" has "+strings.Join(ids, ", "))
}

func disturbs(made *plan.Plan) bool {
	return slices.ContainsFunc(made.Steps, func(step plan.Step) bool { return step.Then != "" })
}

func TestTheReplicaOfALostPrimaryIsPromoted(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set kv hosts=h1,h2,h3 replicas=h2,h3,h1", "berth apply", "off h1", "off h2", "off h3", "on h1", "on h2")
		s.exits(1, "berth apply")
		made := s.do("berth scale kv --add h1 --remove kv-primary-3 --abandon").Plan
		s.check(made.Count(plan.DoPromote) == 1, "one promotion")
		s.check(!strings.Contains(strings.Join(made.Notes, " "), "loses"), "no word of lost data")
		s.check(s.allShards()[0].written == 0xff, "every key is still owed")
	})
}

func TestRetiredVotersStartAfterAReboot(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set db hosts=h1,h2,h3", "berth apply")
		s.exits(fault.Interrupted, "interrupt after retire: berth scale db --remove db-node-2,db-node-3")
		s.exits(Killed, "kill before leave: berth scale db --remove db-node-2,db-node-3")
		s.do("off h1", "off h2", "off h3", "on h1", "on h2", "on h3", "berth start db")
		s.runs("one", "db-node-1", "db-node-2", "db-node-3")
		s.check(!s.Fleet().Instances["db-node-2"].Routed, "a retired member gets no requests")
		s.do("berth scale db --remove db-node-2,db-node-3")
		s.has("db", "db-node-1")
	})
}

func TestARemovalThatFailsOrIsCutShortCanBeTakenBack(t *testing.T) {
	remove := "berth scale db --remove db-node-2,db-node-3"
	ways := map[string]func(tale){
		"by itself": func(s tale) { s.exits(1, "fail drop: "+remove) },
		"by abort": func(s tale) {
			s.exits(Killed, "kill before leave: "+remove)
			s.do("berth abort db")
		},
		"by apply": func(s tale) {
			s.exits(Killed, "kill before leave: "+remove)
			s.do("berth apply")
		},
	}
	for name, way := range ways {
		t.Run(name, func(t *testing.T) {
			tell(t, func(s tale) {
				s.do("set db hosts=h1,h2,h3", "berth apply")
				way(s)
				s.check(s.status().AsItShouldBe(), "nothing is unfinished")
				s.check(s.Fleet().Instances["db-node-2"].Routed, "it gets requests again")
				s.check(!s.do("berth apply").Plan.Changes, "apply builds no second one")
			})
		})
	}
}

func TestAHealerDoesNotMoveARolloutOfTheFronts(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set web hosts=h1,h2", "set edge hosts=h3,h4,h5", "berth apply", "set edge word=two")
		s.exits(fault.Interrupted, "interrupt after update: berth apply")
		s.do("berth stop web --instance web-node-2", "crash web-node-1", "berth watch --heal")
		s.runs("two web-node-1", "edge-node-3")
		s.runs("one web-node-1", "edge-node-4", "edge-node-5")
		s.check(s.statusOf("edge-node-4").Behind, "status shows who is behind")
	})
}

func TestKeepDataIsRememberedAndOtherClustersLeaveAStrayAlone(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set kv hosts=h1,h2,h3", "set web hosts=h3", "berth apply", "off h3")
		s.exits(Killed, "kill after retire: berth scale kv --remove kv-primary-3 --abandon --keep-data")
		s.do("berth scale kv --remove kv-primary-3 --abandon", "on h3", "set kv hosts=h1,h2", "berth apply web --prune")
		s.check(s.dir("kv-primary-3") != nil, "a command on web leaves it alone")
		s.do("berth apply --prune")
		s.check(s.hosts["h3"].keptData["kv-primary-3"], "its data is kept")
	})
}

func TestAStrayThatRanOnIsStoppedOnlyByACommandOnItsCluster(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set web hosts=h1,h2", "set db hosts=h2", "berth apply", "unplug h2")
		s.do("berth scale web --remove web-node-3 --abandon", "set web hosts=h1", "on h2", "berth restart db")
		s.runs("one", "web-node-3")
		s.do("set web hosts=h1,h2")
		s.check(s.do("berth apply web").Plan.Count(plan.DoShun) == 1 && !s.dir("web-node-3").alive(), "it is stopped")
	})
}

func TestALowerCountNeverPrunesTheOnlyLiveInstance(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set web hosts=h1,h2 count=2", "berth apply", "off h1", "set web count=1")
		s.says(s.exits(1, "berth apply --prune"), "berth scale web --remove web-node-1 --abandon")
		s.runs("one", "web-node-2")
		s.do("set web hosts=h1 count=")
		s.says(s.exits(2, "berth apply --prune"), "keep only web-node-1")
		s.do("on h1", "set web hosts=h1,h2 count=1", "berth apply --prune")
		s.runs("one", "web-node-1")
		s.has("web", "web-node-1")
	})
}

func TestAVoterOnAReinstalledHostIsReplaced(t *testing.T) {
	for name, lines := range map[string][]string{"known": nil, "recovered": {"lose-state", "berth state recover"}} {
		t.Run(name, func(t *testing.T) {
			tell(t, func(s tale) {
				s.do("set db hosts=h1,h2,h3", "berth apply", "wipe h3", "set web hosts=h3", "berth apply web")
				s.do(lines...)
				s.has("db", "db-node-1", "db-node-2", "db-node-3")
				replace := "berth scale db --role node --add h3 --remove db-node-3"
				s.says(s.exits(2, "berth apply db"), replace)
				s.do(replace, "berth apply")
			})
		})
	}
}

func TestAHostThatIsDownDoesNotBlockARollback(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set web hosts=h1,h2,h3", "berth apply", "set web word=two", "berth apply", "off h3")
		for range 2 {
			s.exits(1, "berth rollback web")
			s.runs("one", "web-node-1", "web-node-2")
		}
		s.check(s.statusOf("web-node-3").Behind, "status shows who is behind")
		s.do("on h3", "berth start web")
		s.runs("one", "web-node-3")
		s.check(s.status().AsItShouldBe(), "nobody is behind")
	})
}

func TestAnUndoNamesWhatItCouldNotReach(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set web hosts=h1,h2,h3", "berth apply", "set web word=two")
		s.exits(Killed, "kill after update: berth apply")
		s.do("off h1", "set web word=bad")
		s.says(s.exits(1, "berth apply"), "web is rolled back to what it ran before, except for web-node-1 on h1")
		s.runs("one", "web-node-2", "web-node-3")
		s.do("on h1", "berth start web")
		s.runs("one", "web-node-1")
	})
}

func TestAQuorumIsChangedOnlyAsFarAsItAllows(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set db hosts=h1,h2,h3", "berth apply", "set db word=two", "berth apply", "off h3")
		s.says(s.exits(1, "berth rollback db"), "quorum")
		s.runs("two", "db-node-1", "db-node-2")
		s.do("on h3", "berth start db")
		s.runs("one", "db-node-3")
		s.do("berth rollback db")
		s.runs("one", "db-node-1", "db-node-2")
	})
}

func TestARollingRestartWithoutAQuorumIsNoSuccess(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set db hosts=h1,h2,h3", "berth apply", "crash db-node-2", "crash db-node-3")
		s.says(s.exits(1, "berth restart db --instance db-node-1 --rolling"), "`berth start db`")
		s.do("berth start db")
	})
}

func TestARollingRestartWaitsForAVoterWhosePeersRunUnready(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set db hosts=h1,h2,h3 word=sick")
		s.exits(1, "berth apply")
		s.exits(1, "berth restart db --host h2 --rolling")
	})
}

func TestAStartThatFailsOnAnUntriedVersionNamesRollback(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set db hosts=h1,h2,h3", "berth apply", "off h3", "set db word=bad")
		s.exits(1, "berth apply")
		s.do("on h3")
		s.says(s.exits(1, "berth start db"), "`berth rollback db`")
		s.do("berth rollback db", "berth start db")
		s.runs("one", "db-node-1", "db-node-2", "db-node-3")
	})
}

func TestAVoterThatIsLeavingGetsTheVersionThatItNeedsToVote(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set db hosts=h1", "berth apply", "set db hosts=h3")
		s.exits(1, "off h1 at 22: berth apply db --prune")
		s.do("on h1", "berth start db", "revert", "off h1", "set db word=sick")
		s.exits(1, "berth apply")
		s.do("on h1", "set db word=one", "berth abort db")
		s.exits(1, "berth apply --prune")
		s.do("berth apply --prune")
		s.has("db", "db-node-1")
	})
}

func TestAFirstStartThatFailsDoesNotNameRollback(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set web hosts=h1 word=bad")
		s.Do("kill before install: berth apply")
		s.check(!strings.Contains(s.exits(1, "berth apply").Hint(), "rollback"), "no word of a rollback")
	})
}

func TestStatusDoesNotNameAnAbortThatWouldBeRefused(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set db hosts=h1,h2,h3", "berth apply")
		s.Do("kill at 33: berth scale db --remove db-node-2,db-node-3")
		s.exits(1, "berth abort db")
		s.check(s.status().Clusters[0].Next == "berth scale db --remove db-node-2", "status names the removal")
		s.do("berth scale db --remove db-node-2")
	})
}

func TestARemovalDropsItsMovesOnceAReplicaHasTakenOver(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set kv hosts=h1,h2,h3 replicas=h2,h3,h1", "berth apply")
		s.Do("kill before migrate: berth scale kv --remove kv-primary-3")
		s.do("off h3", "berth scale kv --remove kv-primary-3 --abandon")
		s.check(!s.Fleet().Tables["kv"].Pending(), "no moves are left")
	})
}

func TestAFrontThatIsAwayCatchesUpBeforeItStarts(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set web hosts=h1,h2", "set edge hosts=h3", "berth apply", "off h3")
		made := s.do("berth scale web --add h4 --remove web-node-1").Plan
		s.check(strings.Contains(strings.Join(made.Notes, " "), "edge-node-3 on h3"), "a warning")
		s.do("berth stop web --instance web-node-2", "on h3")
		s.check(s.statusOf("edge-node-3").Behind, "status shows the front as behind")
		s.do("berth start edge")
		s.runs("one web-node-4", "edge-node-3")
	})
}

func TestAPortThatAFrontUsesCannotBeRenamedUnderIt(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set web hosts=h1,h2", "set edge hosts=h3", "berth apply", "set web port=web")
		s.says(s.exits(2, "berth apply"), "to which edge sends")
		s.do("set edge backend_port=web")
		s.exits(2, "berth apply web")
		s.do("berth apply")
		s.runs("one web-node-1 web-node-2", "edge-node-3")
		ports := s.statusOf("web-node-1").Ports
		s.check(len(ports) == 1 && ports["web"] != 0, "status shows only the port that the role has now")
	})
}

func TestAChangedProbeMustPass(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set db hosts=h1,h2,h3", "berth apply", "set db probe=typo")
		process := s.dir("db-node-1").process
		s.says(s.exits(1, "berth apply"), "is rolled back")
		s.check(s.status().AsItShouldBe() && s.dir("db-node-1").process == process, "all is as before, with no restart")
	})
}

func TestVotersThatOnlyFailTheirProbeRestartInTurn(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set db hosts=h1,h2,h3 probe=typo")
		s.exits(1, "berth apply")
		s.do("set db probe=ready word=two")
		s.do("berth apply")
		s.check(s.outages == 0, "the quorum served throughout")
		s.runs("two", "db-node-1", "db-node-2", "db-node-3")
	})
}

func TestVotersOfWhichNoneCanBeReadyAloneAreAllChanged(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set db hosts=h1,h2,h3 word=sick")
		s.exits(1, "berth apply")
		s.do("set db word=two", "berth apply")
		s.runs("two", "db-node-1", "db-node-2", "db-node-3")
	})
}

func TestAnUndoUsesTheOldCommands(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set web hosts=h1", "set edge hosts=h3,h4", "berth apply", "set edge word=two reload=false")
		s.says(s.exits(1, "berth apply"), "edge is rolled back")
		s.runs("one web-node-1", "edge-node-2", "edge-node-3")
	})
}

func TestAChangeThatNoProcessCanFeelRestartsNothing(t *testing.T) {
	for _, edit := range []string{"set db comment=new", "set db band=other"} {
		t.Run(edit, func(t *testing.T) {
			tell(t, func(s tale) {
				s.do("set db hosts=h1,h2,h3", "berth apply", "set db word=two", "berth apply")
				made := s.do(edit, "berth apply").Plan
				s.check(made.Changes && !disturbs(made), "files change, and nothing restarts")
				s.do("berth rollback db")
				s.runs("one", "db-node-1", "db-node-2", "db-node-3")
			})
		})
	}
}

func TestANewFirstRoleDoesNotTakeOverTheHosts(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set web hosts=h1,h2", "berth apply", "set web first_role=lead")
		s.says(s.exits(2, "berth apply --prune"), "[clusters.web.roles.node]\nhosts = [\"h1\", \"h2\"]")
	})
}

func TestARollbackBorrowsThePackageFromAHost(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set web hosts=h1", "berth apply", "set web hosts=h1,h2 package=v2", "berth apply", "misplace v1")
		s.check(!s.hosts["h2"].cache["v1"], "the new host lacks the old package")
		s.do("berth rollback web")
		s.check(s.dir("web-node-2").process.app == "v1", "it runs the old package")
	})
}
