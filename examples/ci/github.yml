# Plans on a pull request, and applies on merge. Copy it to .github/workflows/.
# The runner needs berth on its PATH and a way to the hosts. Pin each host's
# host_key in berth.toml, and set identity = "~/.ssh/deploy" under [ssh].
# Give packages by URL, with sha256.
name: berth

on:
  pull_request:
  push:
    branches: [main]

# One deploy at a time, and never cancel one that is running.
concurrency:
  group: berth-${{ github.ref }}
  cancel-in-progress: false

jobs:
  fleet:
    runs-on: self-hosted
    # Each { env = "..." } of the inventory, which check and plan need too.
    env:
      REDIS_PASSWORD: ${{ secrets.REDIS_PASSWORD }}
    steps:
      - uses: actions/checkout@v4

      - name: Write the deploy key
        env:
          DEPLOY_KEY: ${{ secrets.DEPLOY_KEY }}
        run: umask 077 && mkdir -p ~/.ssh && printenv DEPLOY_KEY > ~/.ssh/deploy

      # The job starts with an empty disk, and the hosts have a copy of the state.
      - name: Recover the state
        run: berth state recover --lock-wait 10m

      - name: Check the hosts
        run: berth check

      - name: Plan
        run: berth plan --out berth.plan

      - name: Apply that very plan
        if: github.event_name == 'push'
        run: berth apply --plan berth.plan --yes --lock-wait 10m

      - name: Confirm
        if: github.event_name == 'push'
        run: berth status --check
