# Two types of the spending model, estimated by maximum likelihood from 10,000 people.
notebook: spending_ml.ipynb
parameters:
  types: [2]
seeds: 100
