"""The README, the manual and the examples work as written."""

import re
import runpy
from pathlib import Path

import pytest

import gpkl

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def run(page):
    names = {}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    return names


@pytest.mark.parametrize("page", [page for page in PAGES[1:] if blocks(page, "python")], ids=lambda page: page.name)
def test_a_pages_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run(page)["gpkl"] is gpkl


def test_the_readme_shows_what_its_example_prints(capsys):
    run(PAGES[0])
    found, shown = (re.split(r"(\d+\.\d+)", text) for text in (capsys.readouterr().out, blocks(PAGES[0], "text")[0]))
    assert found[::2] == shown[::2]
    assert list(map(float, found[1::2])) == pytest.approx(list(map(float, shown[1::2])), rel=0.02, abs=0.01)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


def test_every_page_and_public_name_is_listed():
    readme, api = ((ROOT / name).read_text(encoding="utf-8") for name in ("README.md", "docs/api.md"))
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
    assert [name for name in gpkl.__all__ if f"`{name}" not in api] == []


def printed(name, capsys, pattern):
    runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
    return [[float(number) for number in match] for match in re.findall(pattern, capsys.readouterr().out)]


def test_the_misaligned_example_finds_the_st_change_only_with_alignment(capsys):
    _, plain, aligned = printed("misaligned_ecg.py", capsys, r": +(\S+) to (\S+) s")
    assert plain[0] < 0 < plain[1] < 0.14  # on the R peak
    assert aligned[0] < 0.14 < aligned[1]


def test_the_sensor_example_finds_the_fault(capsys):
    ((start, stop),) = printed("sensors_with_gaps.py", capsys, r"interval +(\S+) to (\S+)")
    assert start < 40 < stop


def test_the_prior_example_follows_its_priors(capsys):
    morning, evening, _ = printed("grid_prior.py", capsys, r"(\S+) to +(\S+) h")
    assert morning[0] < 6 < morning[1] < evening[0] < 18 < evening[1]


def test_the_training_example_lowers_its_loss(capsys):
    first, *_, last = printed("training_loop.py", capsys, r"(\S+), KL (\S+)")
    assert last[1] < first[1] / 20
