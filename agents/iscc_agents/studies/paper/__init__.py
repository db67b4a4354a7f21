"""The paper's figures and claims, measured again. Start with `study.py`.

`experiments` runs the `methods`, `figures` draws the `measurements`, and `claims` checks the text.
"""
