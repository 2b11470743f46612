"""A module beside the model: it can be imported, and editing it makes new runs."""


def second_moment(width, depth):
    return width * depth**3 / 12
