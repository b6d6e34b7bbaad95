import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def test_the_example_finds_its_three_groups(capsys):
    example = re.search(r"```python\n(.*?)```", PAGES[0].read_text(), re.DOTALL).group(1)
    scope = {}
    exec(example, scope)
    assert len(example.splitlines()) == 5
    assert scope["model"].cluster_sizes_ == pytest.approx([200_000 / 3] * 3, rel=0.03)
    assert "n_clusters reached" in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
