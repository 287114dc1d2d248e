"""How many samples go in a part, a bucket and a task. No result depends on these."""

# Up to this many samples in memory stay in one part, which every tile gets. For lazy samples the
# limit is half as many.
SINGLE_PART_ROWS = 1 << 18
# More samples than that are cut into parts of about this many.
PART_ROWS = 1 << 15
# Lazy samples are sorted in buckets of about this many, or fewer if they have several slices.
BUCKET_ROWS = 1 << 20
# On their way to the buckets, they are split into at most this many pieces at a time.
PIECES_PER_SPLIT = 32
# A tile that would need more samples than this is split in space.
TASK_ROWS = 1 << 21
# A sample among the cells of a seamless tile counts as this many. Its index is larger, and the tile
# has sparser samples from all around as well.
PATCH_WEIGHT = 3
