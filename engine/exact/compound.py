"""The law of a sum of events: its cumulants, and its distribution by FFT or by an approximation."""

from dataclasses import dataclass

import numpy as np

from catcube.engine.arrays import Floats
from catcube.engine.errors import InputError
from catcube.engine.exact.approximations import APPROXIMATIONS
from catcube.engine.exact.severity import Severity
from catcube.engine.hazards.frequency import Frequency, Window

# The transform is four times as long as the lattice and tilted by e^-24 over that length
# (Grübel and Hermesmeier 1999), so at most 4e-11 of the mass beyond it wraps around.
_PADDING = 4
_TILT = 24.0
_ORDINALS = {1: "mean", 2: "variance", 3: "third moment", 4: "fourth moment"}


@dataclass(frozen=True)
class Resolution:
    """A method, and how many lattice points it may use."""

    method: str = "fft"
    points: int = 1 << 16


@dataclass(frozen=True)
class Lattice:
    """Probabilities at multiples of `step`. What is missing from 1 lies beyond the last."""

    step: float
    masses: Floats

    @property
    def amounts(self) -> Floats:
        return np.arange(len(self.masses), dtype=float) * self.step

    @property
    def beyond(self) -> float:
        return max(1 - float(self.masses.sum()), 0.0)

    def exceeding(self, level: float) -> float:
        return max(1 - float(self.masses[self.amounts <= level + 1e-6 * self.step].sum()), 0.0)

    def reaching(self, level: float) -> float:
        return self.exceeding(level - 1e-3 * self.step)

    def limited_mean(self, limit: float) -> float:
        return float(np.minimum(self.amounts, limit) @ self.masses) + self.beyond * limit


@dataclass(frozen=True)
class Compound:
    """The sum of a severity over the events in a span of time."""

    severity: Severity
    frequency: Frequency
    span: Window

    @property
    def events(self) -> float:
        return self.frequency.factorial_cumulant(1, self.span)

    @property
    def hit_probability(self) -> float:
        return 1 - float(self.frequency.pgf(1 - self.severity.hit_probability, self.span))

    def cumulants(self, count: int, purpose: str) -> list[float]:
        m = [self.severity.moment(order) if order <= count else 0.0 for order in range(1, 5)]
        for order, moment in enumerate(m, start=1):
            if not np.isfinite(moment):
                raise InputError(
                    f"{purpose} needs the {_ORDINALS[order]} of the loss, which is infinite for so heavy a tail. "
                    'Give a limit, or use method = "fft".'
                )
        n = [self.frequency.factorial_cumulant(order, self.span) for order in range(1, 5)]
        return [
            n[0] * m[0],
            n[0] * m[1] + n[1] * m[0] ** 2,
            n[0] * m[2] + 3 * n[1] * m[0] * m[1] + n[2] * m[0] ** 3,
            n[0] * m[3] + n[1] * (4 * m[0] * m[2] + 3 * m[1] ** 2) + 6 * n[2] * m[0] ** 2 * m[1] + n[3] * m[0] ** 4,
        ][:count]

    def reach(self, rarity: float) -> float:
        """An amount that the sum exceeds with about the probability `rarity`, found by trial."""
        reach = 2 * self.severity.rare_amount(rarity / max(self.events, 1)) or 1.0
        while self.lattice(reach / 1024, 1024).beyond > rarity:
            reach *= 1.5
        return reach

    def lattice(self, step: float, points: int, method: str = "fft") -> Lattice:
        if method != "fft":
            needed, cdf = APPROXIMATIONS[method]
            cumulants = self.cumulants(needed, f'method = "{method}"')
            if cumulants[1] > 0:
                return Lattice(step, np.diff(cdf(step * (np.arange(points) + 0.5), *cumulants), prepend=0))
        size = 1 << (_PADDING * points - 1).bit_length()
        tilt = np.exp(-_TILT * np.arange(points) / size)
        transform = self.frequency.pgf(np.fft.rfft(self.severity.lattice(step, points) * tilt, size), self.span)
        return Lattice(step, np.fft.irfft(transform, size)[:points] / tilt)

    def _aligned(self, step: float) -> float | None:
        """The next step up that divides the severity's unit, if one does."""
        return next((unit / np.floor(unit / step) for unit in self.severity.units if unit >= step), None)

    def up_to(self, level: float, resolution: Resolution) -> Lattice:
        """The law from 0 to `level`. Larger events cannot change it, so no tail is cut off."""
        step = self._aligned(level / resolution.points) or level / resolution.points
        return self.lattice(step, int(np.ceil(level / step - 1e-6)) + 1, resolution.method)

    def exceeding(self, level: float, resolution: Resolution) -> float:
        """P(sum > level), with the level half-way between two lattice points."""
        if level <= 0:
            return self.hit_probability if level == 0 else 1.0
        if resolution.method == "fft" and self._aligned(level / resolution.points):
            # Sums of tied amounts can equal the level, so they must not be shared between points.
            lattice = self.up_to(level, resolution)
            last = int(level / lattice.step + 1e-6)
            # The point before the last shows the continuous part, of which the last cell's upper share exceeds.
            spread = lattice.masses[last - 1] if self.severity.units[0] > 1.5 * lattice.step else 0.0
            return lattice.exceeding(level) + min(spread, lattice.masses[last]) * (last + 0.5 - level / lattice.step)
        return self.lattice(level / (resolution.points - 0.5), resolution.points, resolution.method).beyond
