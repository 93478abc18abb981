"""The short form of `make fuzz`."""

import pytest
from fuzz import DATA, Fuzzer


@pytest.fixture(scope="module")
def fuzzer(tmp_path_factory):
    return Fuzzer(tmp_path_factory.mktemp("fuzz"))


def test_the_files_are_sound_before_they_are_damaged(fuzzer):
    assert [fuzzer.data(None, layout) for layout in range(len(DATA))] == [True] * len(DATA)
    assert fuzzer.config(None) and fuzzer.state(None) and fuzzer.site(None)


@pytest.mark.parametrize("kind", Fuzzer.KINDS)
def test_a_damaged_file_ends_in_a_result_or_a_clear_refusal(fuzzer, kind):
    assert False in {getattr(fuzzer, kind)(seed) for seed in range(12)}  # any other ending raises
