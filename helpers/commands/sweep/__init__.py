"""``partd-book sweep``: run a notebook over a grid of parameters. docs/sweeps.md is its manual."""
