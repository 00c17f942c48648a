import pytest

from bpnn_lit.formats import find_graph_files, read
from bpnn_lit.formats.manifest import read_manifest


def test_no_published_model_is_taken_for_another_writers(shared):
    paths = [*find_graph_files(shared / "data" / "uai"), *find_graph_files(shared / "data" / "bif")]
    assert len(paths) > 30 and [path for path in paths if read(path, evidence=False).notes] == []


@pytest.mark.parametrize("name", ["sat", "sat-more", "uai", "fg"])
def test_every_public_file_reads_and_is_in_its_manifest(shared, name):
    paths = find_graph_files(shared / "data" / name)
    assert paths and all(read(path).num_factors > 0 for path in paths)
    assert sorted(row.path for row in read_manifest(shared / "data" / name).rows) == paths
