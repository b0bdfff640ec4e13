package secret

import (
	"testing"

	"github.com/berth-cli/berth/recipes"
)

func TestEveryValueEverFetchedIsHiddenWhole(t *testing.T) {
	var vault Vault
	for _, value := range []string{"pass", "Xq9-pass-7Tz"} {
		t.Setenv("WORD", value)
		vault.Refresh()
		if got, err := vault.Value(t.Context(), recipes.Var{Env: "WORD"}); got != value || err != nil {
			t.Fatalf("fetched %q, %v; want %q", got, err, value)
		}
	}
	if got, want := vault.Hide("a Xq9-pass-7Tz, a pass"), "a (secret), a (secret)"; got != want {
		t.Fatalf("got %q, want %q", got, want)
	}
}
