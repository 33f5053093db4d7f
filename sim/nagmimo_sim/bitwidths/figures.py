"""The figures of a bit-width sweep."""

import math

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from nagmimo_sim.bitwidths.study import Sweep
from nagmimo_sim.bitwidths.word_lengths import TOGETHER
from nagmimo_sim.plots.canvas import COLOURS, new_figure

_COLUMNS = 4


def loss_figure(study: Sweep) -> Figure:
    figure, panels = new_figure(_COLUMNS, -(-len(study.curves) // _COLUMNS), width=2.7, height=2.3)
    top = max(0.6, 3 * study.budget_db)
    for panel, (signal, points) in zip(panels, study.curves.items(), strict=False):
        colour = COLOURS[signal == TOGETHER]
        shown = {point.word: point.loss_db for point in points if point.loss_db is not None}
        panel.plot(shown.keys(), shown.values(), "o-", color=colour, markersize=3.5)
        beyond = [point.word for point in points if shown.get(point.word, math.inf) > top]
        panel.plot(beyond, [0.95 * top] * len(beyond), "^", color=colour)
        if study.chosen and signal != TOGETHER:
            word = getattr(study.chosen.design.formats, signal).word
            # A curve leaps over a signal's idle bits, and the chosen length may lie among them.
            words = sorted(point.word for point in points)
            loss = np.interp(word, words, [min(shown.get(one, top), 0.95 * top) for one in words])
            panel.plot(word, loss, "o", color="black", fillstyle="none", markersize=11)
        panel.axhline(study.budget_db, color="grey", linestyle="--", linewidth=1)
        panel.set(title=signal, ylim=(-0.08 * top, top))
        panel.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=7))
    for panel in panels[len(study.curves) :]:
        panel.remove()
    figure.supxlabel("word length (bits)")
    figure.supylabel("loss (dB)")
    return figure


def range_figure(study: Sweep) -> Figure:
    figure, [panel] = new_figure(width=10.8, height=3.8)
    panel.use_sticky_edges = False
    designs = {"given": (study.config, "#cccccc", 0.7)}
    if study.chosen:
        designs["chosen"] = study.chosen.design, COLOURS[5], 0.4
    for label, (design, colour, height) in designs.items():
        formats = [getattr(design.formats, signal) for signal in study.signals]
        spans, lowest = [format.word - format.signed for format in formats], [-format.fraction for format in formats]
        panel.barh(study.signals, spans, height, lowest, color=colour, label=label)
    for statistic, marker in (("rms", "o"), ("peak", "x")):
        sizes = [math.log2(max(getattr(study.ranges[signal], statistic), 2**-48)) for signal in study.signals]
        panel.plot(sizes, study.signals, marker, color="black", label=statistic.replace("rms", "RMS"))
    panel.invert_yaxis()
    panel.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=20))
    panel.set(xlabel="log2 of the magnitude: a bar runs from one last place to full scale")
    panel.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return figure
