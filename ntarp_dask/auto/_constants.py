"""The constants by which `AutoNTARP` chooses. None was set for one set of data."""

import numpy as np

# The neighbour graph
NEIGHBORS_PER_DOUBLING = 1.2  # of the rows: a graph needs about log n to hold a group together
FEWEST_NEIGHBORS, MOST_NEIGHBORS = 5, 15
DECAY = 0.5  # the j-th neighbour weighs j to minus this, so their exact number hardly matters
GRAPH_FEATURES = 96  # principal components of wider rows; with 50, text loses its finer topics
FEWEST_GRAPH_ROWS = 20  # distinct ones. Half as many make no graph
MOSTLY_FLAGS = 0.1  # of the variance under blur: with more, flags decide which rows are neighbours

# The noise in a column that has half the largest weight, in its standard deviations: about the
# spread inside two well-parted groups, which are then half as clear.
WEIGHT_BLUR = 0.3

# Candidates
RESOLUTIONS = np.geomspace(12.8, 0.0125, 16)  # from a few hundred communities down to two
THIN_RESOLUTIONS = np.geomspace(12.8, 0.0002, 21)  # a long curve stays in pieces for longer
ISLAND_RATIO, ISLAND_ROWS = 1.5, 10  # a cloud's widest gaps are closer in size, or part fewer rows
PEAK_MASSES = np.geomspace(1 / 16, 2e-5, 16)  # from two peaks to all
TREE_LEAVES = 12  # deeper cuts repeat only where communities find them too

# Scoring. A candidate weighs (modularity * agreement ** strictness) ** SHARPNESS.
SHARPNESS = 6  # one that scores a tenth less has half the say
# In few dimensions even a cut through a group repeats well, so the strictness is this over the
# graph's dimension, and at least 1.
STRICT_BELOW = 20
ROWS_PER_STRICTNESS = 50  # among few rows, one or two on a border would decide
DENSITY_POWER = 2  # on a thin graph, a link's weight in a cut falls so with its length

# The choice
CLEARLY_LESS = 0.8  # a cut must be under this share of another's to count as clearer
TRUSTED_ROWS = 1200  # on fewer, that share shrinks: communities were fitted to those very links
TINY_CUT = 0.001  # a boundary that cuts fewer of the links cannot be beaten
SAME = 0.995  # an adjusted Rand index at which only rows on a border differ
ALIKE = 0.8  # an adjusted Rand index at which two groupings tell the same story
LEVEL_SLACK, LEVEL_STEP = 0.02, 2  # a level's agreement may be so much lower; levels differ twofold
SEPARATE, DISTINCT = 0.75, 0.4  # strengths of groups with gaps, and of groups that touch
MANY_CLUSTERS = 64  # asked for more, it places centres: a graph has too few rows for each
SPARE_LEAVES, FEWEST_LEAVES = 2, 50  # grown for `cut`: times the number, and at least

# The descent
DEPTH = 3  # rounds of search, each with a pass: five with the first sample and the last count
FINER_STEP = 1.25  # a round that adds fewer parts than this factor makes no level of its own
MOST_LEAVES = 4096  # each has a centre, a plane and totals in the model
NODE_ROWS, SEARCH_ROWS = 2048, 80  # sampled in a node: at most, and at least for finer parts
BAND_RATIO, BANDS = 1.25, 16  # bands of distance reach to 28 times a node's radius; the last, on
BAND_SHARE = 0.5  # of the usual rows' quota, for each band
CORE_NEIGHBORS, CORE_ROWS = 10, 10  # with fewer, chance makes cores among any rows
SMALLEST_GROUP = 20  # rows, unless `min_cluster_size` says otherwise
GAP_DEVIATIONS = 3  # between two means, for each part: 0.1% of Gaussian rows then cross over
RARE_SHARE = 0.1  # of a node: a lighter group gets a ball, since the node's tails would swamp it
REACH, PIECE_REACH = 3, 2  # of that ball, and of one in another node, in the group's extents
CHANCE = 1e-6  # of a moat in an even tail. A fit may test thousands of clumps
