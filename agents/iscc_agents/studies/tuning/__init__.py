"""Hyperparameter search with Optuna. Start with `search.py`.

`spaces` has each algorithm's ranges, and `search_folder` keeps the trials.
"""
