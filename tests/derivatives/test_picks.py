"""Views in place of copies, against NumPy's own indexing."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from cmlmt.derivatives.automatic import picks


@st.composite
def moves(draw):
    """A shape, and where the elements come from after a few moves."""
    shape = draw(arrays.array_shapes(min_dims=0, max_dims=3, max_side=6))
    source = picks.numbering(shape)
    for move in draw(
        st.lists(st.sampled_from(["slice", "turn", "flatten", "split", "spread", "roll"]), max_size=4)
    ):
        if move == "slice":
            source = np.asarray(source[draw(arrays.basic_indices(source.shape, allow_newaxis=True))])
        elif move == "turn":
            source = source.transpose(draw(st.permutations(range(source.ndim))))
        elif move == "spread":
            source = np.broadcast_to(source, (2, *source.shape))
        elif move == "roll":
            source = np.roll(source, 1)
        else:
            source = source.reshape(
                (source.size // 2, 2) if move == "split" and not source.size % 2 else source.size
            )
    return shape, source


@settings(max_examples=600, derandomize=True, deadline=None)
@given(moves(), st.sampled_from([(), (2,)]), st.sampled_from("CF"), st.data())
def test_same_elements(move, rest, order, data):
    shape, source = move
    own = tuple(data.draw(st.sampled_from([1, n])) for n in shape)[data.draw(st.integers(0, len(shape))) :]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(picks, "_WORTH_A_VIEW", 1)
        chosen = picks.Picks(source, shape)
        narrowed = chosen.narrowed(own)
    for each in (chosen, narrowed):
        array = np.array(np.sqrt(picks.numbering(each.shape + rest)), order=order)
        expected = np.broadcast_to(array, shape + rest).reshape(-1, *rest)[source]
        np.testing.assert_array_equal(np.broadcast_to(each.of(array), expected.shape), expected)


def test_a_transposed_slice_is_no_copy():
    array = np.ones((50, 60, 3))
    chosen = picks.Picks(picks.numbering(array.shape[:2])[::-1, 5:].T, array.shape[:2])
    assert np.shares_memory(chosen.of(array), array)
