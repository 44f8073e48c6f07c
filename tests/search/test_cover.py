"""The cover against a plain list of its boxes."""

import numpy as np
import pytest

from pbbjax.search import boxes
from pbbjax.search.boxes import Boxes, Cover


def random_block(random, count):
    block = Boxes(random.random((Boxes.floats(3, 2), count)), 3, 2)
    block.urgency = -np.sort(-3 * random.random(count))
    return block


def listed(blocks):
    """The boxes as tuples, the most urgent first."""
    every = [(b.urgency[k], *b.table[:, k]) for b in blocks for k in range(len(b))]
    return sorted(every, reverse=True)


@pytest.mark.parametrize("in_cache", [1, 500, 2**18])
def test_it_keeps_every_box_whole_and_gives_the_most_urgent(in_cache, monkeypatch):
    monkeypatch.setattr(boxes, "_IN_CACHE", in_cache)
    monkeypatch.setattr(boxes, "_LARGE_BLOCK", 400)
    random = np.random.default_rng(0)
    cover, expected = Cover.of(random_block(random, 0)), []
    for _ in range(30):
        new = [random_block(random, count) for count in random.integers(0, 30, 3)]
        cover, expected = cover.with_blocks(new), sorted(expected + listed(new), reverse=True)
        taken, cover = cover.take(20)
        urgent = [box for box in expected[:20] if box[0] > 1]
        assert listed([taken]) == urgent
        expected = expected[len(urgent) :]
        assert listed(cover.blocks) == expected
