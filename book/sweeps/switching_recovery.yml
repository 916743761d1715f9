# Bias and interval coverage of the switching-cost estimator.
# The attributes have a persistence of 0.6, so that value satisfies the correlated moments.
notebook: switching_recovery.ipynb
parameters:
  quality_persistence: [0.0, 0.6]
seeds: 100
