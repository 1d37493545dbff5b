"""Pictures whose blur varies, drawn point by point and so with none of the product's code."""

from functools import cache

import numpy as np
from scipy import ndimage
from skimage import data

import deblur


def spot(down, across, row, column, size, growth=1.0):
    """A Gaussian of sigma 1.1 at the centre, which stretches along the radius, at these offsets."""
    away = (2 * column / (size[1] - 1) - 1 + 1j * (2 * row / (size[0] - 1) - 1)) / 2**0.5
    turned = (across + 1j * down) * np.exp(-1j * np.angle(away))
    long, short = 1.1 + growth * np.multiply.outer((1.2, 0.3), np.abs(away) ** 2)
    square = (turned.real / long) ** 2 + (turned.imag / short) ** 2
    return np.exp(-square / 2) / (2 * np.pi * long * short)


def true_field(size, nodes=5):
    rows, columns = (np.linspace(0, side - 1, nodes) for side in size)
    offsets = np.indices((17, 17)) - 8
    psfs = [[spot(*offsets, row, column, size) for column in columns] for row in rows]
    return deblur.PsfField(psfs, rows, columns)


@cache
def photograph(size=(96, 128)):
    """Return the recorded picture and the scene. Each pixel scatters by its own PSF."""
    scene = data.camera()[100 : 116 + size[0], 190 : 206 + size[1]] / 255
    places, light = np.indices(scene.shape) - 8, np.zeros(scene.shape)
    for step in np.indices((17, 17)).reshape(2, -1).T - 8:
        light += np.roll(scene * spot(*step, *places, size), step, (0, 1))
    noise = np.random.default_rng(0).normal(0, 0.004, size)
    return light[8:-8, 8:-8] + noise, scene[8:-8, 8:-8]


@cache
def sky(growth=1.0, size=(168, 192), spacing=24):
    """Return counts, and the stars' places and fluxes."""
    rng = np.random.default_rng(1)
    places = np.argwhere(np.ones(np.floor_divide(size, spacing))) * spacing + spacing / 2
    places += rng.uniform(-2, 2, places.shape)
    fluxes, (rows, columns) = 2e4 * 30 ** rng.random(len(places)) ** 3, np.indices(size)
    stars = (
        flux * spot(rows - row, columns - column, row, column, size, growth)
        for (row, column), flux in zip(places, fluxes, strict=True)
    )
    return rng.poisson(100 + sum(stars)).astype(np.float32), places, fluxes


@cache
def two_depths(radius=4):
    """Return the recorded picture and the scene. Columns from 96 on are out of focus."""
    scene = np.hstack([data.gravel()[:128, :96], data.camera()[90:218, 200:312]]) / 255
    offsets = (np.arange(88) - 43.5) / 8
    disk = (np.hypot(offsets, offsets[:, None]) <= radius).reshape(11, 8, 11, 8).sum(axis=(1, 3))
    light = np.hstack([scene[:, :96], ndimage.convolve(scene[:, 96:], disk / disk.sum())])
    return light + np.random.default_rng(2).normal(0, 0.004, scene.shape), scene
