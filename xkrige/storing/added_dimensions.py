"""Which dimensions of a Dataset to write belong to its outputs, and not to its cells."""

import xarray as xr

from xkrige.io import metadata
from xkrige.system.outputs import STATUS


def added_dimensions(result: xr.Dataset) -> list[str]:
    """`output_dimensions`, leaving aside variables that the method did not give.

    Those may be the user's own, or the weights of an explanation.
    """
    if metadata.ATTRIBUTE in result.attrs:
        outputs = metadata.read_record(result.attrs).get("variables", result.data_vars)
        result = result.drop_vars([name for name in result.data_vars if name not in outputs])
    if STATUS.name in result.data_vars and result[STATUS.name].ndim == 0:
        # Beside a single cell any variable would pass for an output, so the method must be asked.
        result = result.drop_vars(STATUS.name)
    return metadata.output_dimensions(result)
