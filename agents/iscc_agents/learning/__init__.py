"""Policies. `policies/` runs them on NumPy, `learners/` trains them, and `runs/` stores a training.

Start with `runs/trainer.py` for training, or with `loading.py` for using a stored policy.
"""
