"""A training run. Start with `trainer.py`, the loop of learning and `validation`.

`training` starts or resumes that loop in a run's `folder`.
"""
