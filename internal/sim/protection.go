package sim

import (
	"strings"

	"github.com/berth-cli/berth/internal/model"
	"github.com/berth-cli/berth/internal/operate"
	"github.com/berth-cli/berth/state"
)

// noteProtected follows protect from the moment at which the state has it, until something may take it away.
func (r *run) noteProtected(fleet *model.Fleet) {
	w := r.world
	for name, cluster := range fleet.Clusters {
		e, listed := w.entries[name]
		switch {
		case cluster.Policy.Protect:
			w.protected[cluster.UID] = true
		case r.goal.Verb == model.Applying && r.names(name) && listed && e.Protect == "":
			delete(w.protected, cluster.UID)
		case r.verb == "recover" && !w.newestCopy(cluster.UID).Policy.Protect:
			// What reached no host before the state was lost is lost with it.
			delete(w.protected, cluster.UID)
		}
	}
}

func (w *World) newestCopy(uid string) (newest state.Cluster) {
	for _, name := range HostNames {
		if kept := w.hosts[name].clusters[uid].Cluster; kept.Revision > newest.Revision {
			newest = kept
		}
	}
	return newest
}

// checkProtection is part of property 2.
func (r *run) checkProtection(outcome operate.Outcome) {
	w := r.world
	for _, touched := range outcome.Touched {
		name := touched.Name
		_, listed := w.entries[name]
		deletes := r.goal.Verb == model.Deleting || r.goal.Prune && !listed
		isProtected := w.protected[outcome.Input.Fleet.Clusters[name].UID] || w.entries[name].Protect != ""
		if deletes && r.names(name) && outcome.Input.Fleet.Has(name) && isProtected {
			w.violate(2, "the plan deletes %s, which is protected", name)
		}
	}
}

// liftProtection makes the edit that a refusal's hint asks for.
func (w *World) liftProtection(refused Result) {
	if !strings.Contains(refused.Hint(), "`protect`") {
		return
	}
	name, _, _ := strings.Cut(refused.Err.Error(), " is protected")
	e, listed := w.entries[name]
	if !listed {
		e = w.putRight(name, w.lastEntries[name], w.entries)
	}
	e.Protect = ""
	if e != w.entries[name] {
		w.Do(setLine(name, e))
	}
}
