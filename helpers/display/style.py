"""The book's plot style.

matplotlib is imported on use, so that estimators, which print through this package, never load it.
"""

from helpers.display.provenance import label

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000")


def use_style() -> None:
    """Set matplotlib's defaults to the book's."""
    import seaborn as sns

    settings = {
        "figure.figsize": (8, 3.6),
        "figure.dpi": 130,
        "figure.constrained_layout.use": True,
        "figure.constrained_layout.wspace": 0.06,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlelocation": "left",
        "axes.titleweight": "bold",
        "axes.titlesize": 11,
        "axes.labelsize": 10.5,
        "axes.grid": True,
        "axes.axisbelow": True,
        "grid.color": "0.92",
        "xtick.labelsize": 9.5,
        "ytick.labelsize": 9.5,
        "legend.fontsize": 9.5,
        "legend.title_fontsize": 9.5,
        "legend.frameon": False,
        "lines.linewidth": 2,
        "lines.markersize": 5,
        "image.cmap": "cividis",
    }
    sns.set_theme(style="ticks", palette=list(COLOURS), font="DejaVu Sans", rc=settings)


def stamp(data: str) -> None:
    """Write the kind of data under the current figure, and show it."""
    import matplotlib.pyplot as plt

    words = label(data).capitalize()
    plt.gcf().text(1, 0, words, ha="right", va="top", color="0.35", size=8.5, style="italic")
    plt.show()
