"""The tutorial notebook, in a real kernel."""

import json
import re
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
import numpy as np
import pytest
from jupyter_client import AsyncKernelManager
from nbclient import NotebookClient
from scipy.stats import norm
from support.pages import ROOT

PATH = ROOT / "docs/guides/tutorial.ipynb"
#: The logarithm of the load over Euler's load is normal.
EULER_LOAD = np.pi**3 * 210 * 30**4 / (64 * 1500**2)
EXACT = norm.sf(np.log(EULER_LOAD / 20) / np.linalg.norm([0.15, 0.04, 4 * 0.02]))


class Reader(NotebookClient):
    """Runs cells, and keeps all that each one showed: a bar is gone when its cell ends."""

    def __init__(self, cells, folder):
        super().__init__(nbformat.v4.new_notebook(cells=cells), timeout=200)
        self.shown = {cell.id: [] for cell in cells}
        # A socket's path must be short.
        with TemporaryDirectory() as sockets:
            self.km = AsyncKernelManager(transport="ipc", ip=f"{sockets}/kernel")
            self.execute(cwd=folder, cleanup_kc=True)

    def process_message(self, message, cell, index):
        content = message["content"]
        self.shown[cell.id].append(
            content.get("data") or {content.get("name"): content.get("text")}
        )
        return super().process_message(message, cell, index)

    def seen(self, cell, kind="stdout"):
        return "".join(each.get(kind, "") for each in self.shown[cell])


def cells():
    return {cell.id: cell for cell in nbformat.read(PATH, as_version=4).cells}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("notebook")


@pytest.fixture(scope="module")
def reader(folder):
    numbers = "import json; print(json.dumps([risk.probability, risk.cov, exact, result]))"
    loop = 'vars(tuned.posterior["ends"]), best.design["size"], '
    loop += "before.verdict, best.converged, after.verdict"
    added = {"numbers": numbers, "loop": f"print(json.dumps([{loop}]))"}
    added = [nbformat.v4.new_code_cell(source, id=name) for name, source in added.items()]
    return Reader([*cells().values(), *added], folder)


def test_it_is_stored_clean_and_its_links_lead_somewhere():
    for cell in cells().values():
        assert not (cell.get("outputs") or cell.get("execution_count") or cell.metadata)
        for target in re.findall(r"\]\(([^)#]+)", cell.source):
            assert (PATH.parent / target).exists()


def test_its_answers_are_the_closed_form(reader):
    probability, cov, exact, result = json.loads(reader.seen("numbers"))
    assert exact == pytest.approx(EXACT)
    assert probability == pytest.approx(EXACT, rel=4 * cov)
    assert "True verified ()" in reader.seen("exact")
    step = result["steps"]["risk"]
    assert step["converged"] and step["probability"] == pytest.approx(EXACT, rel=4 * step["cov"])
    assert not any(reader.seen(cell, "stderr") for cell in reader.shown)


def test_the_loop_ends_at_the_least_diameter_that_meets_the_requirement(reader):
    ends, size, *verdicts = json.loads(reader.seen("loop"))
    assert ends["mean"] == pytest.approx(1.06, abs=3 * ends["std"])
    spread = np.linalg.norm([0.15, 0.04, 4 * 0.02, 2 * ends["std"] / ends["mean"]])
    median = 30 * (20 * ends["mean"] ** 2 * np.exp(spread * norm.isf(5e-6)) / EULER_LOAD) ** 0.25
    assert size == pytest.approx(median * np.sqrt(1 + 0.02**2), rel=1e-3)
    assert verdicts == ["not met", True, "met"]


def test_results_show_words_tables_and_charts(reader):
    assert reader.seen("risk").startswith("P(usage > 1) = ")
    page = reader.seen("shown", "text/html")
    assert "<table>" in page and "data:image/png" in page
    assert sum("image/png" in each for each in reader.shown["plot"]) == 1
    first_case = reader.seen("cases", "text/plain").splitlines()[1]
    assert float(first_case.split()[-1]) == pytest.approx(20 / EULER_LOAD, rel=0.01)


def test_slow_work_shows_a_bar_and_then_takes_it_away(reader):
    for cell in ("risk", "run"):
        assert "<progress" in reader.seen(cell, "text/html")
        (done,) = (each for each in reader.nb.cells if each.id == cell)
        assert "<progress" not in str(done.outputs)


def test_the_report_and_mlflow_show_the_function(reader, folder):
    result = json.loads(reader.seen("numbers"))[-1]
    assert result["mlflow_run_id"] and result["warnings"] == []
    (logged,) = folder.glob(f"uq-results/**/{result['mlflow_run_id']}/**/study.yaml")
    for page in (Path(result["folder"]) / "report.html", logged):
        assert "diameter, length), digest" in page.read_text()
        assert "# stands for your solver" in page.read_text()


def test_the_store_answers_in_a_new_kernel_too(reader, folder):
    moved = cells()
    moved["model"].source = "# A new first line.\n" + moved["model"].source
    later = Reader([moved[name] for name in ("model", "inputs", "study", "again")], folder)
    for each in (reader, later):
        assert re.match(r"([1-9]\d+) of \1 runs came from the store", each.seen("again"))
