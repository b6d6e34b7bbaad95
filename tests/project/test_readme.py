import re
from pathlib import Path

import pytest
from sklearn.metrics import adjusted_rand_score

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def test_the_example_finds_each_species_and_sex_with_the_gentoos_apart(capsys, monkeypatch):
    example = re.search(r"```python\n(.*?)```", PAGES[0].read_text(), re.DOTALL).group(1)
    scope = {}
    monkeypatch.chdir(ROOT)
    exec(example.replace("AutoNTARP()", "AutoNTARP(random_state=0)"), scope)
    assert len(example.splitlines()) == 5
    model, known = scope["model"], scope["table"].sex.notna()
    kinds = scope["table"][known].groupby(["species", "sex"]).ngroup()
    assert model.n_clusters_ == 6
    assert adjusted_rand_score(kinds, model.labels_[known]) > 0.93
    assert model.levels_[0] == 2
    assert adjusted_rand_score(scope["table"].species == "Gentoo", model.cut(2).labels_) == 1
    assert "species" not in scope["model"].feature_names_in_
    assert "The boundaries" in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#([^)]+)\)", page.read_text()):
        headings = re.findall(r"^#+ (.+)", (page.parent / (target or page)).read_text(), re.M)
        assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
