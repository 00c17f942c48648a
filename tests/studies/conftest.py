import pytest


@pytest.fixture(scope="session", autouse=True)
def _private_label_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BPNN_CACHE_DIR", str(tmp_path_factory.mktemp("labels")))
        yield
