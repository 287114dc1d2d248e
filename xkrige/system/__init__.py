"""The one kriging system, on plain arrays: search, weights, and weights times values."""
