"""What the tests of reading share."""


def axes_of(samples):
    """The names of x, y and any z."""
    names = {array.attrs.get("axis"): name for name, array in samples.coords.items()}
    return tuple(names[axis] for axis in "XYZ" if axis in names)


def columns_of(samples):
    """Each column as a list, with None for gaps."""
    columns = {}
    for name, variable in samples.variables.items():
        if variable.ndim:
            values = variable.values.tolist()
            columns[name] = [None if value != value else value for value in values]
    return columns
