"""Samples that a generator yields while the path plays."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import galvo
from galvo import paths
from path_rigs import make_profile

PROFILE = make_profile()
ARC = np.c_[np.cos(np.arange(600) / 100), np.sin(np.arange(600) / 100)]
BLINK = np.arange(600) % 7 < 4


def play(path, size=100, **options):
    chunks = list(paths.plan(path, PROFILE, **options).chunks(size))
    assert {len(gate) for _, gate in chunks[:-1]} <= {size}
    return [np.concatenate(parts) for parts in zip(*chunks, strict=True)]


@given(
    st.sets(st.integers(1, 599), max_size=8),
    st.integers(1, 900),
    st.sampled_from([0, 1e-4]),
    st.sampled_from([None, (3, 3)]),
)
def test_a_stream_plays_as_its_samples_would_however_it_is_cut(cuts, size, lag, end):
    dot = paths.points((2, 2), dwell=1e-4, volts=True)
    blocks = zip(np.split(ARC, sorted(cuts)), np.split(BLINK, sorted(cuts)), strict=True)
    volts, gate = play(dot + paths.stream(blocks, volts=True), size, lag=lag, end=end)
    whole = paths.plan(dot + paths.samples(ARC, gate=BLINK, volts=True), PROFILE, lag=lag, end=end)
    np.testing.assert_allclose(volts, whole.volts, rtol=0, atol=1e-12)
    np.testing.assert_array_equal(gate, whole.gate)


def test_a_stream_of_one_sample_is_lit_once():
    volts, gate = play(paths.stream([[(1, 2)]], volts=True))
    assert volts[gate].tolist() == [[1, 2]]


def test_a_generator_may_fill_the_same_array_again():
    def blocks():
        positions, gate = np.empty((50, 2)), np.empty(50, dtype=bool)
        for at in range(0, 600, 50):
            positions[:], gate[:] = ARC[at : at + 50], BLINK[at : at + 50]
            yield positions, gate

    volts, gate = play(paths.stream(blocks(), volts=True), 1000, lag=0)
    np.testing.assert_array_equal(volts[gate], ARC[BLINK])


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (ARC[301:], r"too fast .* in block 1"),
        (ARC[300:] + 20, "Sample 0 in block 1 of the stream needs"),
        (ARC[300:] * np.nan, "block 1 of the stream.* must be finite"),
        (np.zeros((5, 3)), "block 1 of the stream needs two voltages"),
    ],
)
def test_nothing_of_a_bad_block_is_given_out(bad, message):
    given_out = []
    with pytest.raises(galvo.InputError, match=message):
        given_out.extend(paths.plan(paths.stream([ARC[:300], bad], volts=True), PROFILE).chunks(1))
    np.testing.assert_array_equal(given_out[-1][0], ARC[299:300])


def test_a_stream_that_ends_too_fast_to_brake_in_range_is_refused():
    with pytest.raises(galvo.LimitError, match="braking would take axis a"):
        play(paths.stream([np.linspace((9, 0), (10, 0), 101)], volts=True))


def test_a_spent_generator_is_named_as_the_cause():
    path = paths.stream(iter([ARC]), volts=True)
    play(path)
    with pytest.raises(galvo.InputError, match="only once"):
        play(path)


def test_a_stream_has_no_peaks_to_tell():
    with pytest.raises(galvo.InputError, match="not known before it is played"):
        _ = paths.plan(paths.stream([ARC], volts=True), PROFILE).peaks
