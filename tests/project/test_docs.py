import re

import numpy as np
import tomli
from helpers import TESTS

from reference.settings import PRESETS, Settings, flatten

ROOT = TESTS.parent


def test_the_settings_page_lists_every_setting_with_its_default():
    settings, presets = (ROOT / "docs/settings.md").read_text().split("## Presets")
    assert all(f"| `{name}` |" in presets for name in PRESETS)
    rows = dict(re.findall(r"^\| `([a-z_.]+)` \| (.*?) \|", settings, re.MULTILINE))
    defaults = dict(flatten(Settings().model_dump()))
    assert rows.keys() == defaults.keys()
    for key, text in rows.items():
        if text.startswith("`"):
            assert np.ravel(tomli.loads(f"v = {text.strip('`')}")["v"]).tolist() == np.ravel(defaults[key]).tolist(), (
                key
            )


def test_the_python_example_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)[1], {})
    assert capsys.readouterr().out == "30.0 walk\n"


def test_links_between_pages_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            linked = page.parent / target if target else page
            assert linked.exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], (
                    page.name,
                    anchor,
                )
