"""The solvers' inner loops, compiled by Numba.

Read `tests/solvers/plain_search.py` first: it is the method of `search` in plain NumPy. Then:

1. `uplink`: the rates with the best W, from K powers. Each value holds 16 starts (see `lanes`).
2. `rounds`: the main loop of `search`. `starting_points` draws its starts.
3. `surface_lanes` and `element_pass`: the moves of an element, and one pass over all elements.
   `two_user_pass` and `cascade_pass` are that pass for two users, and for a cascade.
4. `power_control`: the powers between passes. `multipliers` adds max_min and min_rates.
5. `rate_boundary` and `exact_powers`: the exact powers for those two, one channel at a time.

`enumeration` serves `exhaustive`. `compiled`, `conversions`, `paths` and `threads` are support.
"""
