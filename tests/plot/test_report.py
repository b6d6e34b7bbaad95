"""The report in a real browser."""

import json
import os
import re
import shutil
import subprocess
from html import unescape

import numpy as np
import pandas as pd
import pytest

from ntarp_dask import AutoNTARP, plot

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
MARKUP = '</code></td><img src=x onerror="document.title=1"><script>document.title=1</script>'
# The page forbids scripts, so it is measured from a frame around it, as wide as a phone.
FRAME = """<iframe src="page.html" style="width:360px;height:700px"></iframe><pre></pre><script>
onload = () => {
  const page = frames[0].document, all = (what) => [...page.querySelectorAll(what)];
  const folded = all("details:not([open])").length;
  all("details").forEach((one) => one.open = true);
  document.querySelector("pre").textContent = JSON.stringify({
    folded, title: page.title, scripts: all("script").length, text: page.body.innerText,
    cards: all(".nt-card h3").map((one) => one.textContent),
    pictures: all("img").map((one) => one.naturalWidth > 0 && one.src.startsWith("data:")),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  });
}</script>"""


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium")
@pytest.mark.parametrize("count", [3, 30])
def test_markup_stays_text_and_the_page_fits_a_phone(tmp_path, count):
    rng, group = np.random.default_rng(0), np.arange(600) % 3
    table = pd.DataFrame(rng.normal(size=(600, 40)) + 9 * np.eye(3, 40)[group]).add_prefix("c")
    table[f"<b>{MARKUP}"] = np.array([MARKUP, "<i>x</i>", "y" * 300])[group]
    model = AutoNTARP(count, boundary="planes", random_state=0).fit(table).rename({0: MARKUP})
    notes = [f"{MARKUP} {i}" for i in range(600)]
    plot.report(model, table.assign(note=notes), tmp_path / "page.html", title=MARKUP)
    (tmp_path / "frame.html").write_text(FRAME)
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync"
    flags += " --disable-background-networking --disable-component-update"
    flags += " --allow-file-access-from-files --dump-dom"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " --no-sandbox"
    command = [BROWSER, *flags.split(), f"--user-data-dir={tmp_path}/profile"]
    shown = subprocess.run(
        [*command, (tmp_path / "frame.html").as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
        check=True,
    )
    found = json.loads(unescape(re.search("<pre>(.*)</pre>", shown.stdout)[1]))
    assert (found["title"], found["scripts"], found["overflow"]) == (MARKUP, 0, 0)
    assert len(found["cards"]) == count and MARKUP in found["cards"] and "<i>x</i>" in found["text"]
    assert found["pictures"] and all(found["pictures"]) and found["folded"] >= 4
    order = [
        found["text"].index(text) for text in ("Typical rows", "What the model chose", "Measures")
    ]
    assert order == sorted(order)
