"""The report page, in a real browser."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest
from helpers import SMALL, reaching, rich_recording, toy_recording, toy_signal, write_edf

import corticube
from corticube.report import plots
from corticube.report.decoder_page import write_report

HOSTILE = "<img src=x onerror=alert(1)>$\\frac$"
TRADE_OFF = "Accuracy and latency against false activations"
# The page allows no script, so a second page looks into it.
PROBE = """<iframe src="report.html" width="%d" onload="
  const page = this.contentDocument, all = selector => [...page.querySelectorAll(selector)];
  document.querySelector('pre').textContent = JSON.stringify({
    headings: all('h2').map(each => each.textContent), cards: all('.card').map(each => each.textContent),
    pictures: all('img').map(each => each.naturalWidth), text: page.body.textContent,
    outside: all('[src], [href], script').filter(each => !each.src?.startsWith('data:')).length,
    verdictsFirst: all('.card').at(-1).offsetTop < all('h2')[0].offsetTop,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth})"></iframe><pre></pre>"""


def seen_in_browser(folder, width):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or pytest.skip("needs chromium")
    (folder / "probe.html").write_text(PROBE % width)
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += (
        " --disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
        + " --no-sandbox" * (os.geteuid() == 0)
    )
    command = [browser, *flags.split(), f"--user-data-dir={folder / 'browser'}", (folder / "probe.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=60).stdout
    return json.loads(html.unescape(re.search(r"<pre>(.*)</pre>", dom, re.DOTALL)[1]))


@pytest.mark.parametrize(("words", "width"), [(["verify", "--blocks", 3], 1200), (["profile"], 380)])
@pytest.mark.usefixtures("_without_session")
def test_the_whole_page(command, tmp_path, words, width):
    corticube.fit(rich_recording(1), states={HOSTILE: "rest", "go": "move"}, settings=SMALL).compile().save(
        tmp_path / "m.h5"
    )
    day = write_edf(tmp_path / "<i>day.edf", *toy_signal(2, 30))
    command(words[0], tmp_path / "m.h5", day, *words[1:], "--report", tmp_path / "report.html")
    seen = seen_in_browser(tmp_path, width)
    assert seen["headings"] == [
        "Is the chip worth it?",
        "Decisions against labels",
        TRADE_OFF,
        "The cube",
        "Spikes",
        "Float against fixed",
        "Word ranges",
        "Core use",
        "Latency",
    ]
    assert (seen["pictures"], seen["outside"], seen["verdictsFirst"], seen["overflow"]) == ([1300] * 10, 0, True, 0)
    assert ("Not run" in seen["cards"][0]) == (words[0] != "verify")
    assert all(text in seen["text"] for text in ("<i>day.edf", "modelled", "untested on hardware"))
    assert all(
        text in seen["text"] for text in (" wins on time", "CPU alone", "for the cores used", "153 us", "1 exchange of")
    )
    (deadline,) = (card for card in seen["cards"] if card.startswith("Deadline with the chip"))
    assert f"of 50 ms is {re.search('Met|Open|Missed', deadline)[0].lower()}" in seen["text"]


def test_an_uncompiled_model_gets_the_parts_that_apply(trained, command, tmp_path):
    trained.save(tmp_path / "m.h5")
    day = write_edf(tmp_path / "day.edf", *toy_signal(2, 10))
    accuracy = json.loads(
        command("evaluate", tmp_path / "m.h5", day, "--json", "--report", tmp_path / "report.html")[1]
    )["balanced_accuracy"]
    seen = seen_in_browser(tmp_path, 900)
    assert seen["headings"] == ["Decisions against labels", TRADE_OFF, "The cube", "Spikes"]
    assert f"{accuracy:.3f}" in seen["cards"][1]


@pytest.mark.long
def test_a_trained_network_has_its_score_and_its_costs(_projected, tmp_path):
    decoder, day = corticube.Decoder(_projected), reaching(2, 10)
    write_report(tmp_path / "report.html", decoder, day)
    seen, r2 = seen_in_browser(tmp_path, 380), corticube.evaluate(decoder, day)["trajectory"]["r2"]
    assert f"{sum(r2.values()) / 2:.3f}" in seen["cards"][1]
    assert (seen["headings"][0], seen["overflow"]) == ("Is the chip worth it?", 0)


def test_the_trade_off_ends_before_a_stuck_decoder_looks_the_fastest(trained, tmp_path, monkeypatch):
    drawn, draw = [], plots.steadiness
    monkeypatch.setattr(plots, "steadiness", lambda curve, own: drawn.extend(curve) or draw(curve, own))
    write_report(tmp_path / "report.html", trained, toy_recording(2, 20))
    assert len(drawn) > 10
    assert min(each["switch_latency_s"] for each in drawn) >= drawn[0]["switch_latency_s"] > 0
