"""What each call of the accessor does, from labelled inputs to a labelled result."""
