"""Learning from the samples: variograms, fits and identification, on plain arrays."""
