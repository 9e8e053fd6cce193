"""Flap damping for a link whose delay or loss keeps swinging."""

from frr_flexalgo.model.measurement import Measurement

_HALF_LIFE_S = 180
_SUPPRESS, _REUSE, _CEILING = 4.5, 2.0, 8.0
"""In swings. Five within a minute damp a link. It is free within six minutes of its last."""


class SwingDamping:
    """Each swing adds a penalty that decays. While damped, a link keeps its worst value."""

    def __init__(self, now: float) -> None:
        self.damped = False
        self._penalty = 0.0
        self._at = now

    def swing(self, now: float) -> None:
        self.decay(now)
        self._penalty = min(self._penalty + 1, _CEILING)
        self.damped |= self._penalty > _SUPPRESS

    def decay(self, now: float) -> None:
        self._penalty *= 0.5 ** ((now - self._at) / _HALF_LIFE_S)
        self._at = now
        self.damped &= self._penalty > _REUSE

    def allowed(
        self, advertised: Measurement, found: Measurement, step_percent: int
    ) -> Measurement:
        """What to advertise. Bad news passes at any time."""
        if not self.damped:
            return found
        if found.min_us > advertised.min_us * (1 + step_percent / 100):
            return found._replace(lossy=found.lossy or advertised.lossy)
        if found.lossy and not advertised.lossy:
            return advertised._replace(loss_ppm=found.loss_ppm, lossy=True)
        return advertised
