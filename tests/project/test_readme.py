import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def test_the_example_sets_the_gentoos_apart_and_says_how(capsys, monkeypatch):
    example = re.search(r"```python\n(.*?)```", PAGES[0].read_text(), re.DOTALL).group(1)
    scope = {}
    monkeypatch.chdir(ROOT)
    exec(example.replace("AutoNTARP()", "AutoNTARP(random_state=0)"), scope)
    assert len(example.splitlines()) == 5
    labels, gentoo = scope["model"].labels_, scope["table"].species == "Gentoo"
    assert ((gentoo.groupby(labels).transform("mean") > 0.5) == gentoo).mean() > 0.99
    assert "species" not in scope["model"].feature_names_in_
    assert "The boundaries" in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
