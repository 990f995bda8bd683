"""Flat parts of one material, with exact chords and a spectrum. They owe nothing to the projector."""

import numpy as np

import tomorecon as tr

KINDS = ("disc", "ellipse", "box", "bracket", "gear", "solid", "sieve")
HALF_MM = 38.0
_TURN = np.linspace(0, 2 * np.pi, 120, endpoint=False)


def fan(arc_deg, views, columns=280, rows=1, mid_deg=0.0):
    """Source and detector turn about y, with a field of 84 mm."""
    angles, pitch = np.radians(mid_deg + np.linspace(-0.5, 0.5, views) * arc_deg), 126 / columns
    s, c, zero = np.sin(angles), np.cos(angles), np.zeros(views)
    towards, along = np.stack([s, zero, c], axis=1), np.stack([c, zero, -s], axis=1)
    vectors = np.hstack([400 * towards, -200 * towards, pitch * along, np.outer(zero + pitch, (0, 1, 0))])
    return tr.Geometry.from_parameters(trajectory="vectors", vectors=vectors, rows=rows, columns=columns)


def plane(voxels):
    return tr.Grid((voxels, 1, voxels), (-HALF_MM, HALF_MM), (-0.5, 0.5), (-HALF_MM, HALF_MM))


def circle(centre, radius):
    """Polygons are arrays of corners x + iz, anticlockwise."""
    return centre + radius * np.exp(1j * _TURN)


def _outer(kind, rng):
    if kind == "ellipse":
        return rng.uniform(28, 34) * np.cos(_TURN) + 1j * rng.uniform(18, 26) * np.sin(_TURN)
    if kind == "box":
        a, b = rng.uniform(16, 24, 2)
        return np.array([a + b * 1j, -a + b * 1j, -a - b * 1j, a - b * 1j])
    if kind == "bracket":
        a, b = rng.uniform(-6, 4, 2)
        return np.array([-23 - 23j, 23 - 23j, 23 + b * 1j, a + b * 1j, a + 23j, -23 + 23j])
    if kind == "gear":
        return circle(0, 29 + 4 * np.tanh(2 * np.sin(rng.integers(5, 9) * _TURN)))
    return circle(0, rng.uniform(28, 35))


def _inside(polygon, points):
    a, b, p = polygon, np.roll(polygon, -1), np.asarray(points)[..., None]
    straddles = (a.imag > p.imag) != (b.imag > p.imag)
    share = (p.imag - a.imag) / np.where(straddles, (b - a).imag, 1)
    return (straddles & (p.real < a.real + share * (b - a).real)).sum(axis=-1) % 2 == 1


def part(kind, seed):
    """A list of (polygon, density): the outline with 1, and its holes with -1."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    outer = _outer(kind, rng) * np.exp(2j * np.pi * rng.random()) + complex(*rng.uniform(-1.5, 1.5, 2))
    holes, taken, wanted = [], [], 0 if kind == "solid" else rng.integers(3, 12)
    wanted, sizes, rough = (30, (2, 9), 1.1) if kind == "sieve" else (wanted, (3, 11), 0.5)
    for _ in range(300):
        centre, size = complex(*rng.uniform(-28, 28, 2)), rng.uniform(*sizes)
        clear = all(abs(centre - other) > size + radius + 1 for other, radius in taken)
        if len(holes) < wanted and clear and _inside(outer, circle(centre, size + 2)[::6]).all():
            wobble = 1 + sum(
                rng.uniform(0, rough / n) * np.cos(n * _TURN + rng.uniform(0, 7)) for n in (2, 3, 4)
            )
            holes.append((circle(centre, size * wobble / wobble.max())[::3], -1.0))
            taken.append((centre, size))
    return [(outer, 1.0), *holes]


def chords(polygons, geometry):
    """The path of each ray times the density, as the mean of two rays through the pixel."""
    columns = geometry.detector_shape[1]
    lengths, steps = (
        np.zeros((len(geometry.vectors), 2 * columns)),
        (np.arange(2 * columns) + 0.5 - columns) / 2,
    )
    for view, vectors in zip(lengths, geometry.vectors, strict=True):
        source, centre, step, _ = vectors[0::3] + 1j * vectors[2::3]
        rays = centre + steps * step - source
        for polygon, density in polygons:
            a = (polygon - source) * (abs(rays) / rays)[:, None]  # each ray now runs along the real axis
            b = np.roll(a, -1, axis=1)
            sense = (b.imag > 0).astype(float) - (a.imag > 0)
            places = a.real - a.imag * (b - a).real / np.where(sense, (b - a).imag, 1)
            view += density * (sense * places).sum(axis=1)
    return lengths.reshape(-1, 1, columns, 2).mean(axis=3)


def picture(polygons, grid):
    points = grid.centres(2) + 1j * grid.centres(0)[:, None]
    return sum(density * _inside(polygon, points) for polygon, density in polygons)[:, None]


def measured(lengths, level=0.035, spread=0.5, photons=1e5, seed=0):
    """Line integrals of a beam of seven energies. ``level`` is the attenuation of a thin layer."""
    steps = np.linspace(-1.5, 1.5, 7)
    shares = np.exp(-(steps**2) / 2) / np.exp(-(steps**2) / 2).sum()
    rates = np.exp(spread * steps) * level / (shares @ np.exp(spread * steps))
    passed = sum(share * np.exp(-rate * lengths) for share, rate in zip(shares, rates, strict=True))
    if photons:
        passed = np.maximum(np.random.default_rng(seed).poisson(photons * passed), 0.5) / photons
    return -np.log(passed).astype(np.float32)


def matthews(volume, truth):
    """Of the volume, cut at Otsu's threshold, with the true material."""
    from skimage.filters import threshold_otsu

    return np.corrcoef((volume > threshold_otsu(volume.ravel())).ravel(), truth.ravel() > 0.5)[0, 1]
