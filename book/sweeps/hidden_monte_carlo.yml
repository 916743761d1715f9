# Tables 1 to 3 of Hu, Shum, Tan and Xiao (2015), ten times over.
notebook: hidden_monte_carlo.ipynb
parameters:
  people: [800, 3000, 5000]
  start: [uniform, stationary]
seeds: 10
