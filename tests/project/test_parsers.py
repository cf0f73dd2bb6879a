"""No input gives a server error or a traceback. `make fuzz` searches the same parsers for longer."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.mutation import mutated
from support.parsers import NAMES, parsers


@pytest.fixture(scope="module")
def every_parser(qgis_app, demo, tmp_path_factory):
    with parsers(demo, tmp_path_factory.mktemp("parsers")) as found:
        yield found


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=150)
@given(random=st.randoms(), changes=st.integers(1, 3), noise=st.just(b"") | st.binary(max_size=3))
def test_a_damaged_sample_is_read_or_refused(every_parser, name, random, changes, noise):
    parser = every_parser[name]
    data = random.choice(parser.samples)
    for _ in range(changes):
        data = mutated(data, random)
    place = random.randint(0, len(data))
    parser.check(data[:place] + noise + data[place:])
