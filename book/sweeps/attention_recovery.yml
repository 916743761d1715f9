# The estimator of Montanari (2023) at the paper's size, with its Table 2 as the truth.
notebook: attention_recovery.ipynb
parameters:
  group: [10, 5, 8]
