"""Say in words what a restoration measured."""

from collections.abc import Sequence

from deblur.imaging.result import Restoration


def describe_noise(outcomes: Sequence[Restoration]) -> str:
    """Say which model ran on these pages, what was measured, and what was left out."""
    channels = [outcome._channel for outcome in outcomes if outcome._channel]
    words = "gaussian model"
    if channels:
        middle = sorted(channels, key=lambda channel: channel.camera.gain)[len(channels) // 2]
        some = f" on {len(channels)} of the pages" if len(channels) < len(outcomes) else ""
        guess = " (assumed: only the background's noise could be measured)" * middle.assumed
        words = f"photon model{some}: {middle.camera}{guess}"
    counts = {
        "bad pixel": sum(outcome.bad_pixels or 0 for outcome in outcomes),
        "border pixel": sum(outcome.border_pixels or 0 for outcome in outcomes),
    }
    left_out = " and ".join(f"{n} {name}{'s' * (n > 1)}" for name, n in counts.items() if n)
    words += f"; {left_out} left out" * bool(left_out)
    if any(outcome.kept_hot_pixels for outcome in outcomes):
        words += "; any hot pixels are kept, since under so narrow a PSF they look like stars"
    return words
