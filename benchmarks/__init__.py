"""Speed measured against fair baselines. docs/performance.md reports the results."""
