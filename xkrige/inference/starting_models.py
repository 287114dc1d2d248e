"""Complete models from which a fit starts.

A template is a model as the user states it, with some parameters left out. A starting model has
the same structures, and a value for every parameter.
"""

import numpy as np

from xkrige.inference.scales import Scales
from xkrige.models.anisotropy import ANGLES, Lengths
from xkrige.models.model import Continuous, Model, Structure, continuous_structures, joined
from xkrige.models.structures import GroupError, Nugget
from xkrige.models.unbounded_structures import Power

# Each nested structure starts with a range this many times that of the one before it.
_RANGE_RATIO = 4


def starting_model(
    template: Model, scales: Scales, longest_range: float, nugget_fraction: float = 0.1
) -> Model:
    """The template filled in, and with circles or level layers where it leaves that open.

    The continuous structures divide the variance equally, and the last has the longest range.
    """
    continuous_count = len(continuous_structures(template))
    still_to_come = continuous_count
    structures = []
    for structure in template:
        if isinstance(structure, Continuous):
            still_to_come -= 1
        if isinstance(structure, Nugget | GroupError) and continuous_count:
            fraction = nugget_fraction
        else:
            fraction = 1 / max(continuous_count, 1)
        sills = np.diag(scales.deviations**2) * fraction
        values: dict[str, object] = {"sill": sills, "smoothness": 1.0, "exponent": 1.0}
        if isinstance(structure, GroupError):
            values["sill"] = sills[0, 0]
        elif isinstance(structure, Power):
            h = scaled_distance(structure, longest_range)
            values["slope"] = sills[0, 0] / h ** (structure.exponent or 1.0)
        elif isinstance(structure, Continuous):
            length = longest_range / _RANGE_RATIO**still_to_come
            values["range"] = _starting_range(structure, length, scales)
        unset = structure.unset_parameters()
        structures.append(structure.replace(**{name: values[name] for name in unset}))
    return joined(structures)


def scaled_distance(structure: Power, distance: float) -> float:
    """A power model's h at a distance along the axis where it rises fastest."""
    return distance / np.min(np.array(structure.range or 1.0))


def _starting_range(structure: Continuous, length: float, scales: Scales) -> Lengths:
    """`length` wherever the range is left out. A stated angle implies a length for each axis."""
    lengths = (length, length, length / (scales.vertical_stretch or 1.0))[: scales.dimensions]
    if isinstance(structure.range, tuple):
        pairs = zip(structure.range, lengths, strict=True)
        return tuple(usual if stated is None else stated for stated, usual in pairs)
    if _states_an_angle(structure) or scales.vertical_stretch is not None:
        return lengths
    return length


def _states_an_angle(structure: Continuous) -> bool:
    return any(getattr(structure, name) is not None for name in ANGLES)


def has_free_ellipse(structure: Structure) -> bool:
    """Whether a template's structure has a range to fit, with no length or angle of it stated."""
    if not isinstance(structure, Continuous) or "range" not in structure.unset_parameters():
        return False
    lengths = structure.range if isinstance(structure.range, tuple) else ()
    return all(length is None for length in lengths) and not _states_an_angle(structure)


def with_free_ellipses(template: Model, start: Model, dimensions: int) -> Model:
    """The starting model with a length for each axis, wherever the template leaves that open."""
    if dimensions == 1:
        return start
    structures = []
    for stated, structure in zip(template, start, strict=True):
        is_circle = has_free_ellipse(stated) and not structure.is_anisotropic
        if is_circle and isinstance(structure, Continuous):
            structure = structure.replace(range=(structure.range,) * dimensions)
        structures.append(structure)
    return joined(structures)
