import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

README = (Path(__file__).parent.parent / "README.md").read_text(encoding="utf-8")
NUMBER = r"-?\d+\.\d+"


def block(language):
    return re.search(rf"```{language}\n(.*?)```", README, re.DOTALL)[1]


def test_the_example_prints_what_the_readme_shows(capsys):
    exec(block("python"), {})
    assert plt.gcf().axes[0].get_xlabel() == "date"
    plt.close("all")
    printed, shown = capsys.readouterr().out, block("text")
    assert re.sub(NUMBER, "", printed).split() == re.sub(NUMBER, "", shown).split()
    numbers = [[float(n) for n in re.findall(NUMBER, text)] for text in (printed, shown)]
    assert numbers[0] == pytest.approx(numbers[1], rel=2e-3)
