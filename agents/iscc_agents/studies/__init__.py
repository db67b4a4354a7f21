"""Work that is made of many trainings, comparisons or solves.

`sweep/` trains and compares a grid of runs, `tuning/` searches hyperparameters, `paper/` redraws
the paper's figures, and `solving.py` answers questions about one problem.
"""
