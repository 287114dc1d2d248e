"""The one kriging system, on plain arrays.

For a cell with the samples z₁ … zₙ in its neighbourhood, the weights λ and the Lagrange
multipliers μ solve

    | K   F | | λ |   | k |
    | Fᵀ  0 | | μ | = | f |

K holds the covariances between the samples, with their error variances on its diagonal, and F the
drift's terms at the samples. k holds the covariances between the samples and the quantity that is
estimated, and f the quantity's drift terms. With C the quantity's covariance with itself,

    estimate = λᵀz,    kriging variance = C − λᵀk − μᵀf.

Simple kriging has no F, ordinary kriging a column of ones, and universal kriging more columns.
`sample_search` finds the neighbourhoods, `solver` turns them into weights, and `kriging` joins
the two and applies the weights.
"""
