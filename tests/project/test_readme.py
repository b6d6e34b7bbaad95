import re
from pathlib import Path

import pytest

from ntarp_dask import metrics

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def test_the_example_keeps_the_species_apart_and_says_how(capsys, monkeypatch):
    example = re.search(r"```python\n(.*?)```", PAGES[0].read_text(), re.DOTALL).group(1)
    scope = {}
    monkeypatch.chdir(ROOT)
    exec(example.replace("AutoNTARP()", "AutoNTARP(random_state=0)"), scope)
    assert len(example.splitlines()) == 5
    assert metrics.purity(scope["table"].species, scope["model"].labels_) > 0.95
    assert "The boundaries" in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
