"""Wavelet methods in statistics, with R-style formulas."""

from wavestat import datasets, rules, signals
from wavestat._version import __version__
from wavestat.core.errors import InputError, WavestatError, WavestatWarning
from wavestat.core.noise.model import Noise
from wavestat.decomposition import besov_norm, dwt, idwt, imodwt, modwt
from wavestat.denoising import denoise, diffuse
from wavestat.frequencies import cwt, packets
from wavestat.io.old_pickles import keep_old_addresses as _keep_old_addresses
from wavestat.models.density import WaveletDensity
from wavestat.models.functional import FunctionalRegression
from wavestat.models.mave import FunctionalMAVE
from wavestat.models.regression import PartialLinearWavelet, WaveletRegression, gam
from wavestat.models.scales import WaveletScales
from wavestat.results.base import load
from wavestat.results.compare import anova, compare
from wavestat.results.curve_predictor import CurvePredictorResults
from wavestat.results.density import DensityResults
from wavestat.results.forecast import Forecast
from wavestat.results.functional import FunctionalResults
from wavestat.results.functional_effect import FunctionalEffect
from wavestat.results.mave import MaveResults
from wavestat.results.prediction import Prediction
from wavestat.results.quantiles import QuantileResults
from wavestat.results.regression import RegressionResults
from wavestat.results.scales import ScalesResults
from wavestat.results.scales_power import WaveletCoherence, WaveletPower
from wavestat.results.smooth import SmoothResults
from wavestat.results.surface import SurfaceResults
from wavestat.spectra import PeakAreas, peak_areas

_keep_old_addresses()

__all__ = [
    "CurvePredictorResults",
    "DensityResults",
    "Forecast",
    "FunctionalEffect",
    "FunctionalMAVE",
    "FunctionalRegression",
    "FunctionalResults",
    "InputError",
    "MaveResults",
    "Noise",
    "PartialLinearWavelet",
    "PeakAreas",
    "Prediction",
    "QuantileResults",
    "RegressionResults",
    "ScalesResults",
    "SmoothResults",
    "SurfaceResults",
    "WaveletCoherence",
    "WaveletDensity",
    "WaveletPower",
    "WaveletRegression",
    "WaveletScales",
    "WavestatError",
    "WavestatWarning",
    "__version__",
    "anova",
    "besov_norm",
    "compare",
    "cwt",
    "datasets",
    "denoise",
    "diffuse",
    "dwt",
    "gam",
    "idwt",
    "imodwt",
    "load",
    "modwt",
    "packets",
    "peak_areas",
    "rules",
    "signals",
]
