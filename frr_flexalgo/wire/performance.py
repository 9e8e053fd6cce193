"""Unidirectional Link Delay, Delay Variation and Link Loss sub-TLVs (RFC 8570, RFC 7471).

All three protocols encode them alike, and number them in the same order. So each is known here by
its distance from the type of the Min/Max Unidirectional Link Delay.
"""

from collections.abc import Iterator, Mapping

from frr_flexalgo.model.topology import LinkAttributes, Performance

AVERAGE, MIN_MAX, VARIATION, LOSS = -1, 0, 1, 2
"""MIN_MAX has the Min Unidirectional Link Delay, which is the delay metric of RFC 9350."""
SIZES = {AVERAGE: 4, MIN_MAX: 8, VARIATION: 4, LOSS: 4}

_ANOMALOUS = 0x80
_LOSS_UNIT_PPM = 0.03
_MAX_LOSS = 2**24 - 2


def decode(values: Mapping[int, bytes]) -> tuple[int | None, Performance | None]:
    """The minimum delay and the other figures, from the value of each sub-TLV that a link has.

    A maximum that equals the minimum and comes alone is how a typed delay is sent.
    """
    if not values:
        return None, None
    numbers = {kind: int.from_bytes(value[1:4]) for kind, value in values.items()}
    anomalous = {kind for kind, value in values.items() if value[0] & _ANOMALOUS}
    minimum = numbers.get(MIN_MAX)
    maximum = int.from_bytes(values[MIN_MAX][5:]) if MIN_MAX in values else None
    if maximum == minimum and AVERAGE not in values and VARIATION not in values:
        maximum = None
    found = Performance(
        max_delay_us=maximum,
        average_delay_us=numbers.get(AVERAGE),
        variation_us=numbers.get(VARIATION) or None,  # 0 means that it is not measured.
        loss_ppm=round(numbers[LOSS] * _LOSS_UNIT_PPM) if LOSS in numbers else None,
        anomalous_delay=not anomalous.isdisjoint((AVERAGE, MIN_MAX)),
        anomalous_loss=LOSS in anomalous,
    )
    return minimum, None if found == Performance() else found


def encode(attributes: LinkAttributes) -> Iterator[tuple[int, bytes]]:
    """Each sub-TLV that the link has a value for, in order of type."""
    found, minimum = attributes.performance or Performance(), attributes.delay_us
    if found.average_delay_us is not None:
        yield AVERAGE, _word(found.average_delay_us, anomalous=found.anomalous_delay)
    if minimum is not None:
        maximum = found.max_delay_us or minimum
        yield MIN_MAX, _word(minimum, anomalous=found.anomalous_delay) + _word(maximum)
    if found.variation_us is not None:
        yield VARIATION, _word(found.variation_us)
    if found.loss_ppm is not None:
        units = min(round(found.loss_ppm / _LOSS_UNIT_PPM), _MAX_LOSS)
        yield LOSS, _word(units, anomalous=found.anomalous_loss)


def _word(number: int, *, anomalous: bool = False) -> bytes:
    return bytes([_ANOMALOUS if anomalous else 0]) + number.to_bytes(3)
