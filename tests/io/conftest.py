import pytest


@pytest.fixture
def write(tmp_path):
    """Save text or bytes, and return the path."""

    def save(content, name="data.csv", encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


@pytest.fixture(scope="session")
def plain():
    """Groups as {label: {id: (times, values)}} of lists, with None for NaN."""

    def cleaned(values):
        return [cleaned(v) if isinstance(v, list) else None if v != v else v for v in values]

    def convert(groups):
        return {
            label: {name: (t.tolist(), cleaned(v.tolist())) for name, (t, v) in zip(curves.ids, curves, strict=True)}
            for label, curves in groups.items()
        }

    return convert


@pytest.fixture
def refused(write):
    """Check that reading fails with one line that holds each of the phrases."""
    from gpkl import read_curves

    def check(source, *phrases, name="data.csv", **options):
        with pytest.raises(ValueError, match=r"\A.*\Z") as caught:
            read_curves(write(source, name) if isinstance(source, str | bytes) else source, **options)
        for phrase in phrases:
            assert phrase in str(caught.value)

    return check
