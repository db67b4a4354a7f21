"""Trained policies, which run on NumPy alone. Start with `policy.py`.

`networks` and `per_user` have the forward passes, and `one_decision` a compiled copy of one.
`acting` turns a policy into an actor for a rollout.
"""
