"""Conditional simulation, by kriging the errors of an unconditional field.

With Z* the kriging of the samples, U a random field that has the model's covariance, and U* the
kriging of U from its values at the samples with the same weights, a realization is

    Z(x) = Z*(x) + U(x) − U*(x).

U − U* has the covariance of the kriging errors, and is 0 wherever the kriging is exact. U is a sum
of waves and of hashed noise, so it is a function of position that any tile can evaluate alone.

`spectra` gives the frequencies that make up a structure, and `waves` draws some. `unconditional`
adds the structures up to U, and `conditioning` kriges it.
"""
