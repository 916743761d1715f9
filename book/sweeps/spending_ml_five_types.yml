# All five types of the spending model, estimated by maximum likelihood from 100,000 people.
notebook: spending_ml.ipynb
parameters:
  types: [5]
seeds: 20
