from statsmodels.iolib.summary import Summary

import wavestat as ws


def test_summary_has_the_fits_own_numbers_in_order(frame):
    fit = ws.PartialLinearWavelet("y ~ x + g + s(t)", frame).fit(rule="hard", wavelet="db4")
    summary = fit.summary(alpha=0.1)
    assert isinstance(summary, Summary)
    text = summary.as_text()
    parts = ["[0.05", f"{fit.params['x']:.3f}", "db4", f"{fit.threshold:.4f} (universal)"]
    parts += [f"{fit.sigma:.4f}", "GCV", "R-squared", f"{fit.aic:.1f}", "QR and MAD"]
    places = [text.index(part) for part in parts]
    assert places == sorted(places)
    assert max(map(len, text.splitlines())) == 78
    assert "\n" not in repr(fit)


def test_summary_of_the_default_gives_the_blend(frame):
    fit = ws.PartialLinearWavelet("y ~ x + g + s(t)", frame).fit()
    members = fit.sure_table().query("not chosen")
    top = members.loc[members.weight.idxmax()]
    assert f"{top.member} {top.weight:.2f}" in " ".join(str(fit.summary()).split())
