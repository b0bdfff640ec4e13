package sim

import "testing"

const threeShards = "set kv hosts=h1,h2,h3 replicas=h2,h3,h1"

// runsPackage checks the package of each process.
func (s tale) runsPackage(pkg string, ids ...string) {
	s.t.Helper()
	for _, id := range ids {
		dir := s.dir(id)
		s.check(dir.alive() && dir.process.app == pkg, id+" runs "+pkg)
	}
}

func TestNothingStartsUntilItsDiskIsMounted(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set db hosts=h1,h2,h3 disk=/mnt/a", "berth apply", "unmount h1")
		for _, command := range []string{"berth start db", "berth apply", "berth restart db", "berth watch --heal"} {
			s.says(s.exits(2, command), "nothing is mounted on /mnt/a")
		}
		s.says(s.exits(2, "berth scale db --add h1 --remove db-node-1"), "mount it first")
		s.do("mount h1", "berth start db")
	})
}

func TestOneThatRunsWithoutItsDataIsNotRestarted(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set web hosts=h1,h2", "berth apply", "empty web-node-1")
		s.says(s.exits(2, "berth restart web --rolling"), "could not be started again")
		s.do("set web word=two")
		s.says(s.exits(1, "berth apply"), "could not be started again")
		s.runs("one", "web-node-1")
		s.do("crash web-node-1", "berth start web --empty-data")
		s.runs("two", "web-node-1", "web-node-2")
	})
}

func TestEvenARefusedCommandNotesTheData(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set web hosts=h1 word=sick")
		s.exits(1, "berth apply")
		s.do("crash web-node-1")
		s.exits(2, "berth rollback web")
		s.do("empty web-node-1")
		s.says(s.exits(2, "berth start web"), "its data is gone")
	})
}

func TestAVolumeMovesOnlyWithANewInstance(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set web hosts=h1 disk=/mnt/a", "berth apply", "set web disk=/mnt/b")
		s.says(s.exits(2, "berth apply"), "does not move it")
		s.do("berth scale web --add h1 --remove web-node-1 --keep-data", "berth apply")
		s.check(s.dir("web-node-2").data.disk == "/mnt/b", "the new one is on the new disk")
		s.check(s.hosts["h1"].keptData["web-node-1"], "the old volume is spared")
	})
}

func TestProtectionOutlivesItsEntryAndTheState(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set web hosts=h1 protect=yes", "berth apply", "drop web")
		s.says(s.exits(2, "berth apply --prune"), "is protected")
		s.do("lose-state", "berth state recover web")
		s.says(s.exits(2, "berth apply --prune --force"), "is protected")
		s.says(s.exits(2, "berth delete web --force"), "is protected")
	})
}

func TestRollingStepsKeepKeysThatAreOnlyInMemory(t *testing.T) {
	tell(t, func(s tale) {
		s.do(threeShards+" in_memory=yes", "berth apply")
		for _, command := range []string{"berth apply", "berth restart kv --rolling", "berth rollback kv"} {
			s.do("set kv word=two", command)
			s.check(s.allShards()[0].written == 1<<partitionCount-1, "no key is written off")
		}
		s.check(s.tally.Of("services", "handover") == 9, "each owner has handed over in each command")
	})
}

func TestAnOwnerWithNoReplicaRefusesToLoseItsKeys(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set kv hosts=h1,h2 in_memory=yes", "berth apply", "set kv word=two")
		s.says(s.exits(1, "berth apply"), "before_stop command refuses")
		s.runs("one", "kv-primary-1", "kv-primary-2")
		s.do("berth apply --force")
	})
}

func TestARolloutWaitsForAReplicaThatLags(t *testing.T) {
	tell(t, func(s tale) {
		s.do(threeShards+" handover=yes", "berth apply", "wait", "lag kv-replica-5", "lag kv-replica-6")
		s.do("set kv word=two")
		s.says(s.exits(1, "berth apply"), "has not settled")
		s.runs("one", "kv-replica-4", "kv-replica-5", "kv-replica-6")
		s.do("wait", "berth apply")
	})
}

func TestALeaderGoesLastAndHandsOver(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set db hosts=h1,h2,h3 handover=yes", "berth apply", "berth restart db --rolling")
		s.check(s.statusOf("db-node-1").Leader, "db-node-1 leads")
		s.says(s.exits(1, "fail hand-over: berth restart db --rolling"), "db-node-2 runs on")
	})
}

func TestAVersionIsNeitherSkippedNorTakenBack(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set db hosts=h1,h2,h3 versions=ruled", "berth apply", "set db package=v3")
		s.says(s.exits(2, "berth apply --force"), "go to 2 first")
		s.do("set db package=broken")
		s.says(s.exits(2, "berth apply"), "finds no version")
		s.do("set db package=v2", "berth apply")
		s.says(s.exits(2, "berth rollback db --force"), "one-way")
		s.do("set db package=v2.1", "berth apply", "berth rollback db", "set db package=v3", "berth apply")
	})
}

func TestAOneWayRolloutThatFailsHalts(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set db hosts=h1,h2,h3 versions=ruled", "berth apply", "set db package=v2.2-crashes")
		s.says(s.exits(1, "berth apply"), "is not rolled back")
		s.exits(2, "berth abort db")
		s.exits(1, "berth start db")
		s.runsPackage("v1", "db-node-2", "db-node-3")
	})
}

func TestARevertThatCannotReadTheDataIsPutForwardAgain(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set web hosts=h1,h2 versions=stamped", "berth apply", "set web package=v2")
		s.exits(130, "interrupt after update: berth apply")
		s.says(s.exits(1, "berth abort web"), "the new version runs again on web-node-1")
		s.runsPackage("v2", "web-node-1")
		s.do("berth apply")
		s.exits(1, "berth rollback web")
		s.runsPackage("v2", "web-node-1", "web-node-2")
	})
}

func TestAFailedJoinNamesTheMemberThatLacksItsData(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set db hosts=h1,h2,h3", "berth apply", "crash db-node-1", "empty db-node-1")
		s.do("set db hosts=h1,h2,h3,h4,h5")
		s.says(s.exits(1, "berth apply"), "db-node-1 lacks its data")
	})
}

func TestAnHeirThatLacksItsDataIsNoDeadEnd(t *testing.T) {
	tell(t, func(s tale) {
		s.do(threeShards, "berth apply", "wipe h3", "crash kv-replica-6", "empty kv-replica-6")
		s.says(s.exits(2, "berth scale kv --add h3 --remove kv-primary-3"), "kv-replica-6 lacks its data")
	})
}

func TestAFailedCatchUpIsNotUndoneAcrossAOneWayChange(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set db hosts=h1,h2,h3 versions=ruled", "berth apply", "off h3", "set db package=v2.2-crashes")
		s.exits(1, "berth apply")
		s.do("on h3")
		s.says(s.exits(1, "berth apply"), "is not rolled back")
	})
}

func TestAHalfRemovedVoterIsHeldToTheVersionRule(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set db hosts=h1,h2,h3 versions=ruled", "berth apply")
		s.exits(Killed, "kill before leave: berth scale db --remove db-node-2,db-node-3")
		s.do("off h1", "crash db-node-2", "crash db-node-3", "set db hosts=h1 package=v2")
		s.exits(1, "berth apply --prune")
		s.check(s.dir("db-node-2").app == "v2", "the voter that the quorum needs has the new package")
		s.do("set db package=v1")
		s.says(s.exits(2, "berth apply --prune"), "cannot go from 2 to 1")
	})
}

func TestAStoppedClusterSkipsNoVersion(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set web hosts=h1 versions=ruled", "berth apply", "berth stop web", "set web package=v2", "berth apply")
		s.do("lose-state", "berth state recover web", "set web package=v3")
		s.says(s.exits(2, "berth apply"), "has yet to be ready on 2")
		s.do("berth start web", "berth apply")
	})
}

func TestLostDataIsCuredBeforeALostDirectory(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set kv hosts=h1,h2", "berth apply", "wipe h1", "crash kv-primary-2", "empty kv-primary-2")
		s.says(s.exits(2, "berth apply"), "--empty-data")
	})
}

func TestACommandOnABackendMovesNoHaltedUpgrade(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set db hosts=h1", "set app hosts=h3,h4 versions=ruled", "berth apply", "set app package=v2.3-stillborn")
		s.exits(1, "berth apply")
		s.check(!s.do("berth start db").Plan.Changes, "app is left alone")
	})
}

func TestAnAbortWaitsForThoseThatItStarts(t *testing.T) {
	tell(t, func(s tale) {
		s.do(threeShards+" handover=yes", "berth apply", "set kv word=two")
		s.exits(Killed, "kill after update: berth apply")
		s.do("crash kv-replica-4", "berth abort kv")
		s.check(!s.dir("kv-replica-4").isCatchingUp(), "it has caught up")
	})
}

func TestVotersThatAnEarlierDeathLeavesOutFailTheRun(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set db hosts=h1,h2,h3,h4,h5 word=bad")
		s.exits(1, "berth apply")
		s.do("set db word=sick")
		s.exits(1, "berth apply")
		s.do("off h1")
		s.exits(1, "berth abort db")
	})
}

func TestAMovedVolumeDoesNotHoldUpARepair(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set db hosts=h1,h2,h3 word=bad")
		s.exits(1, "berth apply")
		s.do("set db word=two disk=/mnt/b")
		s.says(s.exits(1, "berth apply"), "does not move it")
		s.runs("two", "db-node-1", "db-node-2", "db-node-3")
	})
}

func TestApplyWaitsForAVoterThatItHasStartedWithoutAQuorum(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set db hosts=h1,h2,h3", "berth apply", "berth stop db --instance db-node-1,db-node-2 --force")
		s.do("crash db-node-3", "set db word=bad")
		s.exits(1, "berth apply")
	})
}

func TestAnUpgradeStaysOneWayAfterARefreshInTheSameRun(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set app hosts=h3,h4 versions=ruled", "set db hosts=h1", "berth apply")
		s.do("set db hosts=h1,h2,h3", "set app package=v2.2-crashes")
		s.says(s.exits(1, "berth apply"), "app is not rolled back")
	})
}

func TestGoingForwardAgainTakesTheCareOfAnyRestart(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set web hosts=h1,h2 probe=typo")
		s.exits(1, "berth apply")
		s.do("set web probe=ready")
		s.exits(130, "interrupt after update: berth apply")
		s.do("empty web-node-1")
		s.says(s.exits(1, "berth abort web"), "could not be started again")
		s.runs("one", "web-node-1", "web-node-2")
	})
}

func TestProtectionGoesThoughThePackageHasNoVersion(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set web hosts=h1 protect=yes versions=ruled", "berth apply", "set web package=broken protect=")
		s.says(s.exits(1, "berth apply"), "Only the protection")
		s.do("berth delete web")
	})
}

func TestOnlyFollowersStayInAStoppedCluster(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set kv hosts=h1,h2 replicas=h3,h4 handover=yes", "berth apply", "berth restart kv --rolling")
		s.do("berth stop kv", "set kv replicas=")
		s.says(s.exits(2, "berth apply --prune"), "run `berth start kv` first")
	})
}

func TestAnHeirGetsThePartitionsThatWereYetToBeAssigned(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set kv hosts=h1,h2,h3 replicas=h2 handover=yes", "berth apply", "off h3")
		s.exits(Killed, "kill before assign: berth scale kv --remove kv-primary-3 --abandon")
		s.do("berth restart kv --rolling", "on h3")
	})
}

func TestOneThatHasLostItsDataDoesNotHoldUpItsBatch(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set db hosts=h1,h2,h3 word=sick")
		s.exits(1, "berth apply")
		s.do("berth abort db", "empty db-node-3", "set db word=two")
		s.exits(1, "berth apply")
		s.runs("two", "db-node-1", "db-node-2")
	})
}

func TestAFailedWaitNamesTheLossThatKeepsARepairOut(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set web hosts=h1,h2 word=sick")
		s.exits(1, "berth apply")
		s.do("berth abort web", "empty web-node-1", "set web word=two")
		s.says(s.exits(1, "berth apply"), "--empty-data")
	})
}

func TestAnUndoOfTwoRunsLeavesNothingDownThatTheFirstUpgraded(t *testing.T) {
	for _, command := range []string{"berth rollback web", "berth apply"} {
		t.Run(command, func(t *testing.T) {
			tell(t, func(s tale) {
				s.do("set web hosts=h1,h2 versions=stamped", "berth apply", "set web package=v2")
				s.exits(130, "interrupt after update: berth apply")
				s.do("set web word=bad")
				s.exits(1, command)
				s.runsPackage("v2", "web-node-1")
			})
		})
	}
}

func TestAHandoverToAReplicaThatBerthHasNotSeenFollow(t *testing.T) {
	tell(t, func(s tale) {
		s.do(threeShards + " handover=yes")
		s.exits(1, "timeout follow: berth apply")
		s.do("berth restart kv --rolling --instance kv-primary-1")
		s.check(s.Fleet().Instances["kv-primary-1"].Follows == "kv-replica-4", "the state knows of the handover")
	})
}

func TestAnOwnerThatLeavesHandsOverToOneThatStays(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set kv hosts=h1,h2 replicas=h3,h4,h5 in_memory=yes", "berth apply", "berth restart kv --rolling")
		s.do("lag kv-primary-1")
		const removal = "berth scale kv --remove kv-replica-3,kv-replica-4,kv-replica-5"
		s.says(s.exits(1, removal), "kv-primary-1 has not settled")
		s.do("wait", removal)
		s.check(s.allShards()[0].written == 1<<partitionCount-1, "no key is written off")
	})
}

func TestAForcedRollbackThatFailsGoesForwardAgain(t *testing.T) {
	tell(t, func(s tale) {
		s.do("set web hosts=h1,h2 versions=ruled", "berth apply", "set web package=v2")
		s.exits(130, "interrupt after update: berth apply")
		s.says(s.exits(1, "berth rollback web --force"), "the new version runs again on web-node-1")
		s.runsPackage("v2", "web-node-1")
	})
}
