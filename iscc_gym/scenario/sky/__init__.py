"""Where the satellites are, and which one serves a site. Start with `sky.py`.

`walker` and `element_sets` give the orbits, `handover` picks the serving satellite, and `window`
works out the next steps of many episodes at once.
"""
