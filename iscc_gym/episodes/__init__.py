"""What changes between the steps of an episode. Start with `process.py`, the interface.

`tasks`, `backlog`, `link` and `orbit` are processes. `transition` puts together those that a config
asks for, and `state` holds what the next step will score.
"""
