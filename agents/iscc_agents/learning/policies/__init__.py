"""Trained policies, which run on NumPy alone. Start with `policy.py`.

`networks` has the forward passes, `one_decision` a compiled copy of one, and `acting` turns a
policy into an actor for a rollout.
"""
