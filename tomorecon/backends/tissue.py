"""Volumes made of layers, and the step of a fit within bounds that differ from voxel to voxel."""

from tomorecon.backends.base import Array, Backend


def paint(backend: Backend, x: Array, low: Array, high: Array, value: float) -> None:
    """Add ``value`` between two surfaces, whose heights are in slices. A voxel gets its share."""
    for z in range(x.shape[0]):
        backend.pointwise("tissue.paint", [x[z], low, high], [z, value])


def descend(
    backend: Backend,
    x: Array,
    ahead: Array,
    gradient: Array,
    bounds: tuple[Array, Array],
    pull: Array,
    curvature: float,
    momentum: float,
) -> None:
    """A projected gradient step from ``ahead`` into ``x``.

    A positive ``pull`` adds ``pull x^2 / 2`` to the objective. A negative one does so about the middle of the
    bounds, and so pushes towards the nearer. ``ahead`` ends up beyond ``x`` by ``momentum`` times its change.
    """
    backend.pointwise("tissue.descend", [x, ahead, gradient, *bounds, pull], [curvature, momentum])
