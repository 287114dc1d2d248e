"""Generated tests draw the same cases on every run, unless a longer search is asked for.

``pytest --hypothesis-profile=explore`` draws new cases, and many more of them. Only that profile
shrinks a failing case, which can take minutes.
"""

from hypothesis import HealthCheck, Phase, settings

# The first case of a process may compile kernels, so no case has a deadline.
settings.register_profile(
    "quick",
    max_examples=100,
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.explicit, Phase.generate],
    suppress_health_check=[HealthCheck.too_slow],
)
settings.register_profile(
    "explore",
    settings.get_profile("quick"),
    max_examples=3000,
    derandomize=False,
    phases=[Phase.explicit, Phase.generate, Phase.shrink],
)
settings.load_profile("quick")
