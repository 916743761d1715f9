# Two searches of the same simulated claims, with and without a Gauss–Newton warm-up.
notebook: spending_searches.ipynb
parameters:
  warm_up: [true, false]
seeds: 10
