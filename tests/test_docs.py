import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_python_guide_runs(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    examples = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(encoding="utf-8"), re.DOTALL
    )
    for example in examples:
        exec(example, {})
    assert len(examples) == 5 and capsys.readouterr().out


def test_the_column_guide_finds_the_known_carbon():
    from porex_fipy import fit, load_case

    keys = [f"solutes.TCE.pools.carbon.{key}" for key in ("diffusivity", "partition")]
    fitted = fit(load_case(ROOT / "cases/bench_column.toml"), ROOT / "cases/bench_column.csv", vary=keys)
    for key, truth in zip(keys, (1e-10, 1900 * 500 ** (0.45 - 0.44)), strict=True):
        low, high = fitted.parameters[key].interval
        assert low < truth < high
