"""Sizes past which input is refused. All lie well above real use."""

PATIENTS = 1_000_000
POTENTIAL_OUTCOMES = 40_000_000  # patients x arms x endpoints
REHEARSED_OUTCOMES = 50_000_000  # summed over the looks, whose data a rehearsal keeps
ARMS = 20
ENDPOINTS = 8
TRUTHS = 100
LISTED_LOOKS = 200
LOOKS_IN_A_TRIAL = 1_000
RATE_PIECES = 1_000
HAZARD_CUTS = 100
SITES = 5_000
IMPUTATIONS = 100_000
TRIALS = 10_000_000
FORECAST_TRIALS = 1_000_000
SWEEP_CELLS = 1_000
WORKERS = 512
NESTING = 20  # triggers within `all` or `any`
DEPTH = 60  # tables and lists within each other, and so the parts of a dotted key
MAGNITUDE = 1e12
SMALLEST_PRIOR = 1e-4
YEARS = 1_000
SCENARIO_BYTES = 1_000_000
DATA_BYTES = 100_000_000
UNPACKED_BYTES = 500_000_000
DATA_ROWS = 1_000_000
DATA_CELLS = 30_000_000
