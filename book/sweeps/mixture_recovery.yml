# Bias and interval coverage of the mixture estimator.
notebook: mixture_recovery.ipynb
seeds: 60
