"""How large a spec or a sample may be. Each limit is checked before memory is allocated for it."""

FILE_BYTES = 8 * 2**20
SNAPSHOT_BYTES = 48 * 2**20
SNAPSHOT_VALUES = 1_000_000  # outside its state
DOCUMENT_VALUES = 300_000
DOCUMENT_DEPTH = 20
YAML_ALIASES = 1_000
NAME_LENGTH = 200
SIGNALS = 100  # of each kind
POLYNOMIAL_ORDER = 30
STATES = 1_500  # dead-time states included
NETWORK_LAYERS = 8
NETWORK_WEIGHTS = 100_000
WIENER_ENTRIES = 10_000_000  # network inputs x horizon x (states + QP variables)
DESIGNS = 16
DELAY_SAMPLES = 1_000
HORIZON = 1_000
PREDICTIONS = 10_000  # prediction horizon x outputs
QP_VARIABLES = 1_000
QP_SOFT_LIMITS = 3_000
TERMINAL_ENTRIES = 50_000_000  # horizon x (states + inputs) squared, with a terminal cost
RANKS = 1_000
PREVIEW_LENGTH = 2_000
GAP_SAMPLES = 1_000_000
LATE_SAMPLES = 200  # a reading's age, to which three of the longest `interval` are added
LATE_SAMPLES_WITH_INTERVAL = 2_000
MAGNITUDE = 1e12  # of a sampled value's distance from nominal, in scales
