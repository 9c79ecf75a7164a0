"""HTML reports, read by a parser and by a real browser."""

import base64
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest

import blocksim
from blocksim.cli.main import main
from blocksim.studies.report.reports import report
from blocksim.studies.sweep.sweeps import sweep

MARKUP = '</title></svg><script>document.title="ran"</script><b id="mine">$\\bad{$ & {{ 7 * 7 }}'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.texts = set(), [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts += [data.strip()] if data.strip() else []


def product():
    diagram = blocksim.Diagram(MARKUP, parameters={"a": 6, "b": 7, "seed": 4711, "remark": MARKUP})
    diagram.description = MARKUP
    diagram.add("wave", "WaveGenerator", seed="seed", repeat_period=40)
    diagram.add("product", "Constant", value="a * b + seed - 4711")
    diagram.set("solver.stop_time", 50)
    diagram.log += ["wave.elevation", "product.out"]
    diagram.metrics["answer"] = {"signal": "product.out", "stat": "final"}
    return diagram


def read(path):
    page = Page(path.read_text(encoding="utf-8"))
    assert not page.tags & {"script", "b", "link"}
    assert all(address.startswith(("data:", "#")) for address in page.addresses)
    return page


def after(page, text):
    return page.texts[page.texts.index(text) + 1]


def test_a_run_report_is_whole_self_contained_and_escaped(tmp_path):
    report(blocksim.simulate(product()), tmp_path / "run.html")
    page = read(tmp_path / "run.html")
    assert (after(page, "answer"), after(page, "remark")) == ("42", MARKUP)
    assert after(page, "numpy") == np.__version__ and page.texts.count("4711") == 2
    assert "svg" in page.tags and any("repeats after 40 s" in text for text in page.texts)
    pictures = [base64.b64decode(a.partition(",")[2]) for a in page.addresses if a.startswith("data:")]
    assert len(pictures) == 2 and all(b"<path" in picture for picture in pictures)


def test_a_sweep_report_has_heat_maps_intervals_and_failures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sweep(product(), {"a": [2, 3], "seed": [4710, 4712], "b": [10, MARKUP]}, jobs=1, out="runs.csv")
    assert main(["report", "runs.csv"]) == 0
    page = read(tmp_path / "runs.html")
    assert "2|20|± 13|-|3|30|± 13|-" in "|".join(page.texts)
    assert any("4 of 8 runs failed" in text for text in page.texts) and MARKUP in page.texts


def test_a_curve_over_words_keeps_them_as_text(tmp_path):
    report(sweep(product(), {"remark": ["plain", MARKUP, "$\\bad{$"]}, jobs=1), tmp_path / "words.html")
    assert "img" in read(tmp_path / "words.html").tags


def test_a_failed_run_is_reported_as_far_as_it_got(tmp_path):
    diagram = blocksim.Diagram(solver={"stop_time": 2})
    diagram.add("x", "Integrator", initial=1)
    diagram.add("square", "Expression", inputs=["x"], expression="x**2")
    diagram.connect("x", "square")
    diagram.connect("square", "x")
    diagram.save(tmp_path / "blow_up.json")
    assert main(["report", str(tmp_path / "blow_up.json"), "--log=x.out", f"--out={tmp_path}/r.html"]) == 1
    page = read(tmp_path / "r.html")
    assert "img" in page.tags and any(text.startswith("The run failed") for text in page.texts)


def test_a_browser_shows_users_text_as_text(tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not browser:
        pytest.skip("no Chromium is installed")
    report(blocksim.simulate(product()), tmp_path / "run.html")
    flags = ["--headless", "--no-sandbox", "--disable-background-networking", "--enable-logging=stderr"]
    command = [
        browser,
        *flags,
        f"--user-data-dir={tmp_path}/profile",
        "--dump-dom",
        (tmp_path / "run.html").as_uri(),
    ]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    page = Page(shown.stdout)
    assert page.texts[0] == MARKUP and after(page, "answer") == "42" and not page.tags & {"script", "b"}
    assert not re.search("CONSOLE", shown.stderr)
