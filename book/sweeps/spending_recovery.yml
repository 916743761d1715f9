# All five types of Einav, Finkelstein and Schrimpf (2015), estimated from simulated claims.
notebook: spending_recovery.ipynb
seeds: 8
