"""The algorithms that train a policy. Start with `learner.py`, the interface.

`sb3_learner` and `gradient_learner` implement it. `hyperparameters` has their settings, and
`recipe` joins those to an env's config.
"""
