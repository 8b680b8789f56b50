import csv
import shutil
from pathlib import Path

import pytest

from support import command_json
from trackbus.launch import load, run
from trackbus.launch.results.report.findings import findings

HOSTILE = "=1+1</script><img src=x onerror=alert(1)><b>"


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        yield browser
        browser.close()


@pytest.fixture
def visit(browser):
    """Opens a report. Any console error, dialog or request fails the test."""
    page, trouble = browser.new_page(), []
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(str(error)))
    page.on("dialog", lambda dialog: trouble.append(dialog.message) or dialog.dismiss())
    page.on("request", lambda r: r.url.endswith("/report.html") or trouble.append(r.url))

    def open_report(folder):
        page.goto(Path(folder, "report.html").absolute().as_uri())
        return page

    yield open_report
    page.close()
    assert trouble == []


def test_a_report_has_every_part_and_its_slider_moves_the_map(visit):
    run(load("tracker-crash", {"runs": 20, "faults.f": {"to": "fc", "delay": 0.5}})).save("out")
    page = visit("out")
    assert "most accurate rule" in page.inner_text(".findings")
    assert page.locator("#curves .js-plotly-plot").count() == 5
    assert page.locator("#curves .shapelayer path").count() == 6  # the crash in each, and the band
    assert page.locator(".topology .link").count() == 6
    assert page.locator("#timeline .legendtext").all_text_contents()[:2] == ["on time", "late"]
    colours = page.evaluate(
        "[...document.querySelectorAll('.js-plotly-plot')].flatMap(plot => plot.data)"
        ".filter(trace => trace.name == 'fc.inside').map(trace => trace.line.color)"
    )
    assert len(colours) > 5  # in each of the five curves, and on a map
    assert len(set(colours)) == 1
    centre = "document.getElementById('close-up').layout.xaxis.range[0]"
    before = page.evaluate(centre)
    page.fill("#instant", "3")
    assert (page.inner_text("#now"), page.evaluate(centre) < before) == ("13 s", True)


def test_names_stay_text(visit):
    tracker = {"sensors": ["s1"], "model": "manoeuvre"}
    changes = {"trackers": {HOSTILE: tracker}, "centres.fc.trackers": [HOSTILE], "runs": 2}
    run(load("imm-inside", changes | {"description": HOSTILE})).save("out")
    page = visit("out")
    assert page.inner_text(".subtitle") == HOSTILE
    assert HOSTILE in page.locator(".legendtext").all_text_contents()
    assert page.locator("img, b").count() == 0
    for name in ("metrics.csv", "tracks.csv"):
        with Path("out", name).open() as file:
            assert f"'{HOSTILE}" in {row["estimator"] for row in csv.DictReader(file)}


def test_a_report_of_a_centre_that_heard_nothing(visit):
    run(load("imm-inside", {"runs": 1, "faults.f": {"loss": 1}})).save("out")
    assert "heard nothing" in visit("out").inner_text(".findings")


def test_the_report_of_a_sweep(visit):
    axes = (
        "--vary",
        "centres.fc.pattern=full-rate,reduced-rate",
        "--vary",
        "sensors.s2.period=1,2",
    )
    command_json("sweep", "imm-inside", "--runs", 3, "--set", "duration=20", *axes, "--out", "out")
    page = visit("out")
    assert page.locator(".js-plotly-plot").count() == 5
    page.select_option("select >> nth=0", index=1)
    assert "Accuracy against traffic" in page.inner_text("#front")
    assert "inside, reduced-rate" in page.inner_text("#front")


def test_findings_follow_the_data():
    found = " ".join(findings(run(load("imm-inside", {"runs": 60})).summary))
    assert "fc.inside is the most accurate rule" in found
    assert "Over-confident, with errors larger than claimed: fc.naive (NEES 1." in found
    only_ci = load("imm-inside", {"runs": 60, "centres.fc.rules": "ci"})
    assert "No estimator is clearly over-confident." in findings(run(only_ci).summary)


def test_bias_estimates_are_plotted_within_their_bounds(visit):
    run(load("collocated-bias", {"runs": 2, "duration": 10})).save("out")
    page = visit("out")
    assert page.locator("#biases .js-plotly-plot").count() == 2
    assert {"95% bound", "estimate", "truth"} <= set(
        page.locator("#biases .legendtext").all_text_contents()
    )


def test_warnings_lead_the_report_and_no_rule_is_ranked(visit):
    result = run(load("imm-inside", {"runs": 5, "sensors.s1.bias": [120, 0]}))
    result.save("out")
    page = visit("out")
    assert page.locator(".warnings li").all_text_contents() == result.summary["warnings"]
    assert page.inner_text("section").startswith("Do not rely on these figures")
    assert "most accurate" not in page.inner_text("body")
    assert page.locator(".thinned").count() == 0
