"""The public functions, from labelled inputs to a labelled result, and the steps they share.

Every call that reads samples takes some of the same four steps. Each returns a frozen value.

1. `request.make_request` finds the variables that the method needs, and loads nothing.
2. `arranged_samples.arrange_samples` sorts them along the curve, and merges coincident ones.
3. `fitting.fit_method` fills in what the method leaves out.
4. `planning.make_plan` says which plain method serves each domain and slice.
"""
