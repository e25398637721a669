"""Limits on a request, checked before any work. /v1/capabilities reports them."""

MAX_NESTING = 200  # of JSON; the parser's own
MAX_ASSETS = 100
MAX_SCHEDULE = 20_000  # under the 21,201 dimensions of the Sobol sequence
MAX_CURVE_POINTS = 1_000
MAX_SIMULATED_STEPS = 10_000  # with two more for each point of three curves, also under them
MAX_OBSERVATIONS = 1_000
MAX_PERFORMANCE = 10  # a note's barrier or coupon; one above it was meant in percent
MAX_SURFACE_SIDE = 200
MAX_LADDER = 1_000
MAX_SCENARIOS = 10_000
MAX_SCENARIO_PRICES = 1_000_000  # scenarios times trades
MAX_QUOTES = 2_000
MAX_CHAIN_QUOTES = 50_000
MAX_DENSITY_QUOTES = 200
MAX_SCRIPT_LENGTH = 50_000  # characters, over all its events
MAX_SCRIPT_NESTING = 120  # of statements and expressions; a sum of n terms is nested n deep
MAX_UNROLLED = 30_000  # a script's operations, with loops unrolled and vectors written out
MAX_EVENTS = 200
MAX_EVENT_DATES = 60_000  # over all of a script's events
MAX_STATE = 1_000  # numbers in a script's state
MAX_CHOICES = 4  # in one event
MAX_DEPENDENT_OPERATIONS = 60_000  # that read the state or the date, over all dates that differ
MAX_LINES = 1_024  # states on one date of a roll-back; a script with more is simulated
MAX_LINES_IN_ALL = 100_000
MAX_YEARS = 200
MAX_AMOUNT = 1e30
MAX_VOLATILITY = 20
MAX_RATE = 10
MAX_PARAMETER = 1e6  # of a model
MAX_TIME_LIMIT = 3_600
MAX_PATHS = 2**36  # 32 scrambles of a Sobol sequence with 32-bit indices
MAX_LINE_NODES = 2**22
MAX_FOURIER_NODES = 2**20
MAX_DIFFERENCE_NODES = 2**15
MAX_SPECTRAL_NODES = 1_024
MAX_VARIANCE_NODES = 1_024
MAX_TIME_STEPS = 1_000_000
MAX_GRID_NODES = 2**27  # over all axes

# Together these keep every exponential that a method forms within double precision.
MAX_LOG_GROWTH = 100
MAX_DEVIATION = 25
