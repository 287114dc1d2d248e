"""Uneven layouts of samples in a square of 1000, and seeded fields to sample on them."""

import numpy as np
from support import points


def lines(count=8, per_line=150, azimuth=0.0):
    across = np.repeat(np.linspace(-430, 430, count), per_line)
    along = np.tile(np.linspace(-500, 500, per_line), count)
    angle = np.radians(azimuth)
    x = across * np.cos(angle) + along * np.sin(angle)
    y = along * np.cos(angle) - across * np.sin(angle)
    return np.column_stack([x, y]) + 500


def clusters(count=1200):
    generator = np.random.default_rng(0)
    return generator.normal(generator.uniform(50, 950, (20, 2)).repeat(count // 20, axis=0), 20)


def uniform(count=1200, dimensions=2):
    return np.random.default_rng(0).uniform(0, 1000, (count, dimensions))


def holed(count=1700):
    places = uniform(count)
    return places[np.hypot(*(places - [400, 550]).T) > 280]


def drill_holes(count=30, per_hole=50):
    generator = np.random.default_rng(0)
    collars = np.column_stack([generator.uniform(0, 1000, (count, 2)), np.full(count, 700)])
    down = np.column_stack([generator.normal(0, 0.2, (count, 2)), -np.ones(count)])
    depths = np.linspace(0, 400, per_hole)[:, None]
    return (collars[:, None] + down[:, None] * depths).reshape(-1, 3)


def field(places, seed=0):
    """A smooth field with a little noise."""
    generator = np.random.default_rng(seed)
    waves = generator.normal(size=(places.shape[1], 60)) / 130
    phases = generator.uniform(0, 2 * np.pi, 60)
    smooth = np.cos(places @ waves + phases).sum(axis=1) / np.sqrt(30)
    return smooth + 0.1 * generator.normal(size=len(places))


def survey(places, **variables):
    return points(places, v=field(places), **variables)


def on_the_sphere(samples, corner=(10, 40), degrees=20):
    """The square becomes so many degrees a side."""
    scale = degrees / 1000
    moved = samples.assign_coords(x=corner[0] + samples.x * scale, y=corner[1] + samples.y * scale)
    return moved.rename(x="lon", y="lat")
