import base64
import html
import json
import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import bayesrisk as br
from bayesrisk.risk.results import shown

HOSTILE = "<script>document.title='ran'</script>"
OUTPUT = '"><img src=x.png> $y$'
STUDY = f"""
[inputs]
{json.dumps(HOSTILE)} = {{ distribution = "normal", mean = 0, sd = 1 }}
b = {{ distribution = "gumbel", mean = 0, sd = 1 }}
[output]
name = {json.dumps(OUTPUT)}
[risk]
draws = 100
pool = 16384
"""
QUICK = '[surrogate]\ninference = "laplace"\ndegree = 1\nkernel = "gaussian"\n'
QUICK += "additive = false\nridge = false\n"
LINEAR = '[[fidelity]]\nfunction = "model.py:f"\nvectorized = true\n'


@pytest.fixture
def report(cli):
    inputs = br.Inputs({HOSTILE: br.normal(mean=0, sd=1), "b": br.gumbel(mean=0, sd=1)})
    for name, count, factor in (("cheap", 30, 0.5), ("dear", 20, 1), ("few", 8, 1)):
        X = inputs.sample(count, seed=0)
        y = np.where((X.index == 2) & (name == "few"), np.nan, factor * X @ [3, 1])
        X.assign(**{OUTPUT: y}).to_csv(f"{name}.csv", index=False)
    Path("model.py").write_text("def f(X):\n    return X @ [3, 1]\n")

    def run(keys, top="", levels="[0.9, 0.8]"):
        Path("study.toml").write_text(f"{top}{STUDY}levels = {levels}\n{keys}")
        assert "report.html" in cli("run study.toml --report --seed 7")
        return Path("results/report.html").read_text(encoding="utf-8")

    return run


def text_of(page):
    return html.unescape(re.sub(r"<[^>]*>", " ", page[page.index("<body>") :]))


def pictures(page):
    """The words in each."""
    encoded = re.findall(r'src="data:image/svg\+xml;base64,([^"]*)"', page)
    roots = [ElementTree.fromstring(base64.b64decode(text)) for text in encoded]
    return [" ".join(e.text or "" for e in root.findall(".//{*}text")) for root in roots]


@pytest.mark.skipif(not shutil.which("chromium"), reason="install chromium")
@pytest.mark.slow
def test_in_a_browser_it_fetches_nothing_and_names_stay_text(report):
    sampler = QUICK.replace('"laplace"', '"nuts"\ndraws = 40\nchains = 2\ncores = 1')
    source = report(f'{sampler}[[fidelity]]\nruns = "cheap.csv"\n[[fidelity]]\nruns = "dear.csv"')
    address, requests = Path("results/report.html").resolve().as_uri(), []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        # Without the page's own policy, so that the test sees whatever that would have stopped.
        page = browser.new_page(bypass_csp=True, offline=True)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)
        assert [url for url in requests if not url.startswith("data:")] == [address]
        assert page.title() == f"Tail risk of {OUTPUT}"
        assert page.locator("script").count() == 0
        assert HOSTILE in page.locator("td").all_inner_texts()
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert len(widths) == 7
        assert min(widths) > 400
        page.set_viewport_size({"width": 360, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
    words = " ".join(pictures(source))
    for expected in (OUTPUT, HOSTILE[:10], "slope rho = 2,", "draw"):
        assert expected in words


def test_it_opens_with_the_answer_in_result_json(report, cli):
    text = text_of(report(f'{QUICK}[[fidelity]]\nruns = "dear.csv"'))
    risk = json.loads(Path("results/result.json").read_text())["cvar"][0]
    numbers = "{}, with a 95% interval of {} to {}.".format(
        *shown(risk["value"], risk["lower"], risk["upper"])
    )
    assert f"the mean of its highest 10% of outcomes, is {numbers}" in text[:300]
    assert "no check failed" in text
    assert re.search(rf"Seed +7 +Versions +bayesrisk {br.__version__}, Python", text)
    assert re.search(r"b +gumbel +0 +1 ", text)
    cli("run study.toml --no-report")
    assert not Path("results/report.html").exists()


def test_an_unreliable_study_says_why_and_lists_its_failed_runs(report):
    text = text_of(report(f'{QUICK}[[fidelity]]\nruns = "few.csv"'))
    assert re.search(r"Do not rely on it: it failed .*\s+Next: +\S", text)
    assert "7 distinct runs are too few" in text
    assert re.search(r"Runs: 1 failed(?s:.)*line 4 ", text)


@pytest.mark.slow
def test_guessed_inputs_are_not_signed_off(report):
    text = text_of(report(f'{QUICK}[[fidelity]]\nruns = "dear.csv"', top="draft = true"))
    assert re.search(r"Do not rely on it(?s:.){,60}distributions were guessed", text)
    assert not json.loads(Path("results/result.json").read_text())["cvar"][0]["reliable"]


@pytest.mark.slow
def test_a_low_fidelity_guide_is_not_taken_for_the_output(report):
    failing = "import numpy as np\ndef f(X):\n    return np.where(X[:, 0] < 0, np.nan, X @ [3, 1])"
    Path("model.py").write_text(failing)
    keys = f'{QUICK}[mfis]\nruns = 60\n[[fidelity]]\nruns = "cheap.csv"\n{LINEAR}'
    text = text_of(report(keys, levels="0.9"))
    failed = br.read_ledger("results/ledger.sqlite")["output"].isna().sum()
    assert len(json.loads(Path("results/result.json").read_text())["failed_samples"]) == failed > 0
    assert f"Importance sampling: {failed} failed" in text
    assert "The drivers: of the low-fidelity guide only" in text


@pytest.mark.parametrize(
    ("keys", "said", "drawn"),
    [
        (
            f'[surrogate]\nmodel = "none"\n{LINEAR}design = 1024',
            "design to 1536",
            "95% band",
        ),
        ('[reduced]\nfunction = "model.py:f"\nerror = 0.1', "tighten the", "error bound"),
        (
            f'[surrogate]\nmodel = "projection"\nlevel = 1\n{LINEAR}',
            "90% of its variance",
            "Shapley",
        ),
    ],
    ids=["sample", "reduced", "projection"],
)
def test_studies_without_a_fit(report, keys, said, drawn):
    page = report(keys)
    assert said in text_of(page)
    assert drawn in pictures(page)[0]
